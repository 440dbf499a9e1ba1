"""The `wdsenv` command. Each command imports what it needs, so that --help answers at once."""

import io
import sys
from pathlib import Path

import typer

from experiments.cli import comparing, control, measuring, networks, solving

app = typer.Typer(
    help="Design and operate water distribution networks with EPANET.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command("list")(solving.list_all)
for command in (
    networks.analyze,
    networks.init,
    solving.solve,
    networks.evaluate,
    networks.export,
    comparing.compare,
    solving.report,
    control.train,
    control.rollout,
    measuring.benchmark,
    comparing.leaderboard,
):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and turn bad input into one line and the exit status 2.

    Args:
        arguments: The words after `wdsenv`; by default those of the command line.
    """
    for stream in (sys.stdout, sys.stderr):  # a pipe on Windows cannot encode every id
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.path.append(str(Path.cwd()))  # for --agent my_module:MyAgent
    try:
        app(arguments, prog_name="wdsenv")
    except ValueError as error:
        from wdsenv.errors import InputError

        if not isinstance(error, InputError):
            raise
        typer.echo(f"error: {' '.join(str(error).splitlines())}", err=True)
        raise SystemExit(2) from None
