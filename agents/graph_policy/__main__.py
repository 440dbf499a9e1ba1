"""`python -m agents.graph_policy`: train the policy anew."""

from pathlib import Path
from typing import Annotated

import typer
from rich.progress import track

from agents.graph_policy.policy import write_weights
from agents.graph_policy.training import train

SAVE_EVERY = 50  # networks, so that an interrupted training leaves something


def main(
    out: Annotated[Path, typer.Option(help="The JSON file to write.", dir_okay=False)],
    networks: Annotated[int, typer.Option(min=1, help="How many to generate.")] = 1000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Train the graph policy on generated networks."""
    command = f"python -m agents.graph_policy --networks {networks} --seed {seed} --out {out.name}"
    for done, parameters in enumerate(track(train(networks, seed), "training", networks), 1):
        if done == networks:
            write_weights(out, parameters, command)
        elif done % SAVE_EVERY == 1:
            write_weights(out, parameters, f"{command} (stopped after {done})")


if __name__ == "__main__":
    typer.run(main)
