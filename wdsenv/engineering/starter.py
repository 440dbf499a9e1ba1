"""A first problem file for a user's network."""

from collections.abc import Mapping
from pathlib import Path

from wdsenv.engineering.design_starter import Needs, design_tables
from wdsenv.engineering.drafting import Draft
from wdsenv.engineering.limits import USUAL_PRESSURE_M
from wdsenv.engineering.operation_starter import operation_tables
from wdsenv.errors import InputError, keyword
from wdsenv.files import write_atomic
from wdsenv.schema import NonNegative, Positive, validate

TASKS = ("design", "reinforce", "operation")


def write_starter(
    network_file: Path,
    task: str,
    out: Path,
    catalog: Path | None = None,
    overwrite: bool = False,
    *,
    growth: float = 1,
    growth_by_tag: Mapping[str, float] | None = None,
    fire_flow_l_s: float | None = None,
    min_pressure_m: float | None = None,
) -> list[str]:
    """Write a commented problem file that solves as it stands.

    Args:
        network_file: An EPANET file.
        task: "design" sizes every pipe, "reinforce" leaves, cleans, duplicates or replaces each,
            and "operation" runs the pumps.
        out: The problem file.
        catalog: The user's pipe prices. Without them, prices are placeholders.
        overwrite: Whether `out` may be replaced.
        growth: The factor on all demands.
        growth_by_tag: The factor in its place for the junctions with each tag.
        fire_flow_l_s: What each junction in turn must give on top of the peak demand.
        min_pressure_m: The least pressure for consumers; by default 20. Those that have less
            today are held to no worse, except that "reinforce" raises them to a value given here.

    Returns:
        Warnings, such as where and when the network fails as built.

    Raises:
        InputError: If `out` exists, a file cannot be read, or an argument does not fit the task.
    """
    task = keyword("task", task, TASKS)
    if out.exists() and (not overwrite or out.samefile(network_file)):
        raise InputError(f"{out} exists. Choose another --out, or pass --overwrite")
    needs = Needs(
        validate(Positive, growth, "--growth"),
        validate(dict[str, Positive], dict(growth_by_tag or {}), "--growth"),
        None if fire_flow_l_s is None else validate(Positive, fire_flow_l_s, "--fire-flow"),
        raises_pressure=task == "reinforce" and min_pressure_m is not None,
    )
    standard_m = USUAL_PRESSURE_M if min_pressure_m is None else min_pressure_m
    if task == "operation" and needs != Needs():
        raise InputError("--growth and --fire-flow are for --task design and --task reinforce")
    draft = Draft(network_file, out, validate(NonNegative, standard_m, "--min-pressure-m"))
    if task == "operation":
        text = operation_tables(draft)
    else:
        prices = draft.relative(catalog) if catalog else None
        text = design_tables(draft, task == "reinforce", prices, needs)
    if task == "reinforce" and needs == Needs():
        draft.warn(
            "Nothing asks for reinforcement: pass --growth, --fire-flow or --min-pressure-m."
        )
    draft.problem(text)
    write_atomic(out, draft.header + text)
    return draft.warnings
