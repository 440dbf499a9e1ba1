"""A design as an EPANET file, and as a table of changes."""

import csv
import io
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from wdsenv.codepages import encoding_of
from wdsenv.errors import InputError
from wdsenv.files import inert, read_bytes, write_atomic
from wdsenv.hydraulics import edits
from wdsenv.hydraulics.inp import LINKS, InpFile
from wdsenv.hydraulics.settings import write_settings
from wdsenv.loadings.spec import Loading
from wdsenv.problem.problem import Problem


def designed(problem: Problem, x: ArrayLike) -> InpFile:
    """The user's file with the simulation settings and this design, and nothing unbuilt."""
    problem, x = problem.narrowed(x)
    plan = problem.plan
    values = plan.settings(problem.full(x)[None], Loading(name="export"))[0]
    inp = write_settings(problem.network, plan.targets, values)
    value_of = dict(zip(plan.targets, values))
    edits.remove_links(
        inp, {link for link, target in plan.candidates.items() if not value_of[target]}
    )
    used = {token for row in inp.rows(*LINKS, "ENERGY", "SOURCES") for token in row.tokens[1:]}
    used |= {row.tokens[0] for row in problem.base.inp.rows("TANKS", "CURVES", "PATTERNS")}
    for name in ("TANKS", "CURVES", "PATTERNS"):
        inp.remove(name, lambda row: row.tokens[0] not in used)
    for tank in (row.tokens[0] for row in inp.rows("TANKS")):
        if not problem.base.inp.find("TANKS", tank):
            _place_beside_its_site(inp, problem, tank)
    return inp


def _place_beside_its_site(inp: InpFile, problem: Problem, tank: str) -> None:
    site = next(row.tokens[2] for row in inp.rows("PIPES") if row.tokens[1] == tank)
    if inp.find("COORDINATES", site):
        places = problem.base.coordinates
        width = np.nanmax(places[:, 0]) - np.nanmin(places[:, 0])
        inp.add(
            "COORDINATES", tank, *(places[problem.base.number("node", site)] + width / 30).tolist()
        )


def changes_csv(problem: Problem, x: ArrayLike) -> str:
    """One row for each thing that the design names or pays for, and the total."""
    costs, text = problem.costs(x), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["kind", "id", "change", "cost"])
    for section, entries in problem.decode(x).items():
        for id_ in {**entries, **costs[section]}:
            change = _describe(entries.get(id_, "as built"))
            writer.writerow(
                [section, inert(id_), inert(change), round(costs[section].get(id_, 0), 2)]
            )
    writer.writerow(["total", "", "", round(sum(sum(part.values()) for part in costs.values()), 2)])
    return text.getvalue()


def _describe(entry: object) -> str:
    if isinstance(entry, dict):
        return ", ".join(f"{key} {_describe(value)}" for key, value in entry.items())
    if isinstance(entry, list):
        return " ".join(map(_describe, entry))
    return f"{entry:.6g}" if isinstance(entry, float) else str(entry)


def export(problem: Problem, x: ArrayLike, path: str | Path, overwrite: bool = False) -> Path:
    """Write a design as an EPANET file, and its changes and their costs as a table beside it.

    Args:
        problem: The design's problem.
        x: The design.
        path: Of the EPANET file, which is encoded like the user's.
        overwrite: Allow replacing the network that was solved.

    Returns:
        The path of the table, a CSV file.

    Raises:
        InputError: If `path` looks like the user's own network, or cannot be written.
    """
    path = Path(path)
    original = problem.source.read(problem.spec.network)
    named_alike = path.name == Path(problem.spec.network).name
    if path.is_file() and not overwrite and (named_alike or read_bytes(path) == original):
        raise InputError(
            f"{path} looks like the network that was solved. "
            "Choose another --out, or pass --overwrite"
        )
    text, encoding = designed(problem, x).text(), encoding_of(original)
    if b"\r" in original:
        text = text.replace("\n", "\r\n")
    # EPANET reads neither UTF-16 nor a byte-order mark.
    write_atomic(path, text.encode("utf-8" if encoding.startswith("utf") else encoding, "replace"))
    table = path.with_name(f"{path.stem}-changes.csv")
    write_atomic(table, changes_csv(problem, x).encode("utf-8-sig"))
    return table
