"""The `[[pipes]]` tables that `init` writes, and a catalogue where the user has none."""

import numpy as np

from wdsenv import analysis
from wdsenv.arrays import Floats
from wdsenv.decisions.choices import TOLERANCE
from wdsenv.decisions.pipes import PLACEHOLDER_M
from wdsenv.engineering.drafting import Draft
from wdsenv.engineering.limits import quoted
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.units import INCH

PLACEHOLDER = "placeholder"  # the name of the catalogue whose prices are made up
MM_PER_INCH = 1000 * INCH
METRIC_MM = (80, 100, *range(150, 500, 50), *range(500, 1000, 100), *range(1000, 1601, 200))
METRIC_MM += (2000, 2500, 3000, 4000, 5200)
MOST_OWN_SIZES = 24  # of the network's own diameters, the commonest, that join the catalogue
ALIKE = 0.08  # a standard size this near to one of those is left out
# By head-loss formula, the roughness of a new pipe, of a cleaned one, and of one worth cleaning.
ROUGHNESS = {"H-W": (130, 120, 110), "D-W": (0.05, 0.1, 0.5), "C-M": (0.011, 0.012, 0.014)}
CLEANING_PER_M = 15  # a placeholder: about half the price of the smallest new pipe


def sizing(draft: Draft, catalog: str | None) -> str:
    """The tables that give every pipe a size.

    Args:
        draft: The network.
        catalog: The path of the user's catalogue, or None for placeholder prices.

    Returns:
        TOML.
    """
    least_mm, built_mm = _standard_mm(draft.network)[0], _built_mm(draft.network)
    least_mm = built_mm[built_mm >= least_mm / (1 + ALIKE)].min(initial=least_mm)  # 75 mm for 80
    smallest = f"min_diameter_mm = {least_mm:.4g}  # a smaller pipe may stay\n"
    return f"""
[[pipes]]  # all pipes; narrow it with ids = [...], tag = "..." or pattern = "P*"
actions = ["size"]
start = "built"  # the search begins with the file's sizes
{_shared(catalog)}{"" if catalog else smallest + _placeholder(draft, own_sizes=True)}"""


def reinforcing(draft: Draft, catalog: str | None) -> str:
    """The tables that leave, clean, duplicate or replace each pipe.

    Args:
        draft: The network.
        catalog: The path of the user's catalogue, or None for placeholder prices.

    Returns:
        TOML. Cleaning is offered only where some pipe is rough.
    """
    network = draft.network
    new, cleaned, rough = ROUGHNESS[network.formula]
    cleaning = f"clean_cost_per_m = {CLEANING_PER_M}  # PLACEHOLDER\nclean_roughness = {cleaned}\n"
    actions = '"leave", "clean", "duplicate", "replace"'
    if not needs_cleaning(network):
        actions = actions.replace(' "clean",', "")
        cleaning = f'# No pipe is rougher than {rough}, so "clean" is not offered.\n'
    text = f"""
[[pipes]]  # all pipes; narrow it with ids = [...], tag = "..." or pattern = "P*"
actions = [{actions}]
roughness = {new}  # of a new pipe
{cleaning}{_shared(catalog)}"""
    absent = ~network.in_service | (network.diameter_m <= PLACEHOLDER_M)
    if len(idle := np.flatnonzero(network.is_pipe & absent)):
        ids = ", ".join(quoted(network.link_ids[link]) for link in idle)
        text += (
            f'\n[[pipes]]  # closed for good, or not built\nids = [{ids}]\nactions = ["leave"]\n'
        )
    return text + ("" if catalog else _placeholder(draft, own_sizes=False))


def needs_cleaning(network: Network) -> bool:
    """Whether some pipe is rough enough for cleaning to pay.

    Args:
        network: The network.

    Returns:
        Whether `reinforcing` offers it.
    """
    new, _, rough = ROUGHNESS[network.formula]
    return bool(((network.roughness[network.pipes] - rough) * (new - rough) < 0).any())


def _shared(catalog: str | None) -> str:
    return f"""same_size = "runs"  # pipes in series change together
# A table of [catalogs], or a CSV file or workbook with the columns diameter_mm and cost_per_m:
catalog = {quoted(catalog or PLACEHOLDER)}
"""


def _built_mm(network: Network) -> Floats:
    diameter_m = network.diameter_m[network.pipes]
    return 1000 * diameter_m[diameter_m > PLACEHOLDER_M]


def _standard_mm(network: Network) -> Floats:
    if network.units.diameter == INCH:
        return MM_PER_INCH * np.array(analysis.INCHES)
    return np.array(METRIC_MM, dtype=float)


def _own_sizes(diameters: Floats) -> Floats:
    """The largest diameter and the commonest, with such as 152 and 152.4 mm taken for one."""
    sizes, counts = np.unique(diameters, return_counts=True)
    kept: list[float] = []
    for size in (*sizes[np.argsort(-counts, kind="stable")[:MOST_OWN_SIZES]], sizes[-1]):
        if all(abs(size - other) > TOLERANCE * size for other in kept):
            kept.append(size)
    return np.array(kept)


def _placeholder(draft: Draft, own_sizes: bool) -> str:
    """Standard sizes up to the largest of any use, and if asked the network's own among them."""
    network = draft.network
    built_mm, sizes_mm = _built_mm(network), _standard_mm(network)
    large_mm = np.quantile(built_mm, 0.95) if len(built_mm) else 0
    needed_mm = max(1.5 * draft.figures["max_diameter_mm"], large_mm)
    sizes_mm = sizes_mm[: max(np.searchsorted(sizes_mm, needed_mm - 1) + 1, 4)]
    unit, per_unit = ("in", MM_PER_INCH) if network.units.diameter == INCH else ("mm", 1.0)
    sizes, comment = (sizes_mm / per_unit).round(), ""
    if own_sizes and len(built_mm):
        own = _own_sizes((built_mm / per_unit).round(2))
        sizes = np.union1d(own, sizes[(np.abs(sizes[:, None] / own - 1) > ALIKE).all(axis=1)])
        comment = "# The network's own sizes are among these, so that a pipe can stay as it is.\n"
    return f"""
[catalogs.{PLACEHOLDER}]  # PLACEHOLDER prices: put in your own
{comment}diameter_{unit} = [{", ".join(f"{size:g}" for size in sizes)}]
cost_per_m = {np.round(20 + 0.02 * (sizes * per_unit) ** 1.4, 1).tolist()}
"""
