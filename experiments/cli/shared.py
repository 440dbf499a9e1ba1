"""Options and output that several commands have in common."""

import json
import re
import tomllib
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

ProblemName = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A built-in name or a TOML file.")
]
Objectives = Annotated[str | None, typer.Option(help="Other objectives, separated by commas.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="A setting of the agent.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what --out holds.")]
Threads = Annotated[int, typer.Option(help="EPANET threads in a run. Results do not depend on it.")]
INTERRUPTED = 130


def names(text: str | None) -> list[str] | None:
    """Split an option's list.

    Args:
        text: Names separated by commas, or None.

    Returns:
        The names, or None.
    """
    return None if text is None else [name.strip() for name in text.split(",")]


def settings(pairs: Iterable[str] | None) -> dict[str, Any]:
    """Read the values of `--set`, as TOML where they can be, and otherwise as text.

    Args:
        pairs: Each as NAME=VALUE.

    Returns:
        The values by name.

    Raises:
        typer.BadParameter: If a pair has no equals sign.
    """
    found = {}
    for name, equals, text in (pair.partition("=") for pair in pairs or ()):
        if not equals:
            raise typer.BadParameter(f"{name!r} should read NAME=VALUE", param_hint="--set")
        try:
            found[name.strip()] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            found[name.strip()] = text
    return found


def note(text: str) -> None:
    """Print a line on standard error, apart from the results.

    Args:
        text: The line.
    """
    typer.echo(text, err=True)


def print_json(value: object) -> None:
    """Print a value as JSON.

    Args:
        value: Lists, tables, numbers and texts.
    """
    typer.echo(json.dumps(value, indent=1))


def figure(value: float) -> str:
    """A number for a table.

    Args:
        value: The number.

    Returns:
        It with thousands separators, to six digits or else to the whole unit.
    """
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:,.6g}"


def print_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print plain columns, which never wrap or cut a number. Numbers are aligned right.

    Args:
        columns: The headings.
        rows: A text for each column.
    """
    widths = [max(map(len, column)) for column in zip(columns, *rows)]
    numeric = [
        all(re.match(r"-?(\d|$)", cell) for cell in column[1:]) for column in zip(columns, *rows)
    ]
    for row in (columns, ["-" * width for width in widths], *rows):
        cells = (c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, numeric))
        typer.echo("  ".join(cells).rstrip())
    typer.echo()


def print_assessment(report: dict[str, Any], audit: dict[str, Any] | None) -> None:
    """Print a design's scores and failures.

    Args:
        report: What `diagnosis.assess` gave.
        audit: What `diagnosis.audit` gave, to be shown beside it, or None.
    """

    def cells(of: dict[str, Any]) -> dict[str, str]:
        values = of["objectives"] | of.get("soft_violations", {})
        values |= {
            f"end level of {tank} (m)": round(v, 3)
            for tank, v in of.get("end_levels_m", {}).items()
        }
        texts = {name: figure(value) for name, value in values.items()}
        return texts | {"feasible": "yes" if of["feasible"] else "no"}

    columns = {"value": cells(report)} | ({"at a 1-minute step": cells(audit)} if audit else {})
    print_table(
        ["", *columns],
        [[name, *(own[name] for own in columns.values())] for name in columns["value"]],
    )
    for failure in report["failures"]:
        typer.echo(failure)
    for failure in audit["failures"] if audit else ():
        typer.echo(f"At a 1-minute step: {failure}")
    print_cut_offs(report.get("cut_off", []))


def print_cut_offs(bursts: Sequence[dict[str, Any]]) -> None:
    """Say in a line what bursts cost that no design can prevent.

    Args:
        bursts: What `incidents.cut_offs` gave. Nothing is printed if there are none.
    """
    if bursts:
        count = "1 burst cuts" if len(bursts) == 1 else f"{len(bursts):,} bursts cut"
        typer.echo(
            f"{count} consumers off, which fails no design. "
            f"The worst, of pipe {bursts[0]['pipe']}, loses {bursts[0]['lost_l_s']:.3g} L/s."
        )
