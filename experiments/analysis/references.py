"""The published results of `experiments.fronts`, under the name by which scripts import them."""

from experiments.fronts.references import Reference, reference_for

__all__ = ["Reference", "reference_for"]
