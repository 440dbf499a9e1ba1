"""The indicators of `experiments.fronts`, under the name by which scripts import them."""

from experiments.fronts.indicators import (
    REFERENCE_POINT,
    Scaling,
    clearly_dominated,
    hypervolume,
    igd_plus,
    non_dominated,
)

__all__ = [
    "REFERENCE_POINT",
    "Scaling",
    "clearly_dominated",
    "hypervolume",
    "igd_plus",
    "non_dominated",
]
