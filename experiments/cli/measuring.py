"""benchmark."""

from typing import Annotated

import typer

from experiments.cli import shared


def benchmark(
    only: Annotated[
        str | None,
        typer.Option(
            help="Some of: steady, screening, extended, scaling, memory, agent, processes, startup."
        ),
    ] = None,
) -> None:
    """Measure speed and memory. It takes a few minutes, on a machine with nothing else to do."""
    from experiments.speed import PARTS
    from wdsenv.errors import unknown

    chosen = shared.names(only) or list(PARTS)
    for name in set(chosen) - set(PARTS):
        raise unknown("part", name, PARTS)
    for name in chosen:
        table = PARTS[name]()
        typer.echo(f"{table.title}\n\n{table.markdown()}")
