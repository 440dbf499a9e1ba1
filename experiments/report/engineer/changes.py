"""What a design changes, in words, and what each change costs."""

from typing import Any, NamedTuple

from experiments.report.engineer.review import Review
from experiments.report.engineer.wording import setting, words
from experiments.report.tables import Cell, Table
from wdsenv.decisions.choices import TOLERANCE
from wdsenv.decisions.pipes import PLACEHOLDER_M
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.units import INCH

SAME_SIZE = "Same size"
_ACTIONS = {"omit": "Left out", "clean": "Cleaned", "duplicate": "Duplicated"}


class PipeChange(NamedTuple):
    """One pipe that a design names or pays for."""

    link: int
    kind: str  # such as "Larger" or "Duplicated"
    text: str  # such as "150 mm → 200 mm"
    cost: float


def pipe_changes(review: Review) -> list[PipeChange]:
    """The pipes that a design names or pays for.

    Args:
        review: A run that has a design.

    Returns:
        The changes, the dearest first.
    """
    assert review.x is not None
    problem, network = review.problem, review.problem.network
    entries = problem.decode(review.x).get("pipes", {})
    costs = problem.costs(review.x).get("pipes", {})
    changes = []
    for id_ in entries | costs:
        link = network.number("pipe", id_)
        kind, text = _pipe_change(network, network.diameter_m[link], entries.get(id_, {}))
        changes.append(PipeChange(link, kind, text, costs.get(id_, 0.0)))
    return sorted(changes, key=lambda change: -change.cost)


def _pipe_change(network: Network, old_m: float, entry: dict[str, Any]) -> tuple[str, str]:
    new_m = entry.get("diameter_mm", 1000 * old_m) / 1000
    action, old, new = entry.get("action"), size(network, old_m), size(network, new_m)
    if action in _ACTIONS:
        return _ACTIONS[action], f"{old} + {new}" if action == "duplicate" else old
    if old_m <= PLACEHOLDER_M:
        return "New", new
    if abs(new_m - old_m) <= TOLERANCE * old_m:
        return "Relaid" if action == "replace" else SAME_SIZE, old
    return "Larger" if new_m > old_m else "Smaller", f"{old} → {new}"


def size(network: Network, diameter_m: float) -> str:
    """A diameter as the network's own file would state it.

    Args:
        network: The network, for its units.
        diameter_m: The diameter.

    Returns:
        Such as "150 mm" or "6 in".
    """
    if network.units.diameter == INCH:
        return f"{diameter_m / INCH:.3g} in"
    return f"{1000 * diameter_m:.4g} mm"


def pipe_totals(review: Review, changes: list[PipeChange]) -> Table:
    """The number, length and cost of the pipes with each kind of change.

    Args:
        review: The run.
        changes: What `pipe_changes` gave.

    Returns:
        A row for each kind, and the total.
    """
    length_m = review.problem.network.length_m
    groups: dict[str, list[PipeChange]] = {}
    for change in changes:
        groups.setdefault(change.kind, []).append(change)
    if len(groups) > 1:
        groups["Total"] = changes
    rows: list[list[Cell]] = [
        [kind, len(own), round(sum(length_m[c.link] for c in own)), round(sum(c.cost for c in own))]
        for kind, own in groups.items()
    ]
    note = "Pipes that keep their size are priced as new, so that costs compare with today's."
    return Table(
        "Pipes", ["Pipes", "Number", "Length (m)", "Cost"], rows, note * (SAME_SIZE in groups)
    )


def pipe_list(review: Review, changes: list[PipeChange]) -> Table:
    """The pipes that change.

    Args:
        review: The run.
        changes: What `pipe_changes` gave.

    Returns:
        A row for each pipe that does not stay as it is.
    """
    network = review.problem.network
    rows: list[list[Cell]] = [
        [network.link_ids[link], kind, text, round(network.length_m[link]), round(cost)]
        for link, kind, text, cost in changes
        if kind != SAME_SIZE
    ]
    return Table("Each pipe", ["Pipe", "Change", "Size", "Length (m)", "Cost"], rows)


def other_changes(review: Review) -> Table:
    """Everything but pipes that a design sets: tanks, pumps, valves, timetables and so on.

    Args:
        review: A run that has a design.

    Returns:
        A row for each element. The column of costs is left out if nothing has a price.
    """
    assert review.x is not None
    problem, rows = review.problem, []
    costs = problem.costs(review.x)
    for section, entries in problem.decode(review.x).items():
        for id_ in {} if section == "pipes" else entries | costs[section]:
            entry, cost = entries.get(id_, "as built"), costs[section].get(id_)
            text = setting(problem, section, id_, entry)
            row: list[Cell] = [id_, words(section).capitalize(), text, cost and round(cost)]
            rows.append(row)
    table = Table("Settings", ["Element", "Decision", "Setting", "Cost"], rows)
    return table.only(table.columns)
