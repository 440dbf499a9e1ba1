"""Take networks through init, solve and export, and replay each export in plain EPANET.

    python -m tests.signing.sweep                  every network of EPyT, with a small budget
    python -m tests.signing.sweep --budget 0 A.inp  these networks, with the default budget

It takes too long for CI. It exits with 1 if an export that was called feasible fails its replay.
"""

import argparse
import contextlib
import importlib.util
import io
import json
import re
import tempfile
import time
from pathlib import Path

from experiments.cli import main
from tests.signing.replay import faults, replay

SMALL_BUDGET = 8


def wdsenv(*words):
    """Run a command. Gives its exit status and all that it printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            main([str(word) for word in words])
        except SystemExit as stopped:
            return stopped.code, printed.getvalue()
    return 0, printed.getvalue()


def try_network(network, folder, arguments):
    """Gives a line about the network, and whether a claim about it was false."""
    problem, run, began = folder / "problem.toml", folder / "run", time.process_time()
    growth = ["--growth", arguments.growth] if arguments.growth != 1 else []
    budget = ["--budget", arguments.budget] if arguments.budget else []
    for words in (
        ["init", network, "--out", problem, *growth, *arguments.init.split()],
        ["solve", problem, "--out", run, "--seed", arguments.seed, *budget],
    ):
        status, printed = wdsenv(*words, "--overwrite")
        (folder / f"{words[0]}.txt").write_text(printed, encoding="utf-8")
        if status:
            return f"{words[0]} refuses: {printed.splitlines()[-1][-100:]}", False
    result = json.loads((run / "result.json").read_text(encoding="utf-8"))
    spent = f"{result['evaluations']} evaluations, {time.process_time() - began:.0f} CPU s"
    if result["recommended"] is None:
        claims = bool(re.search(r"feasible +yes", printed))
        return f"nothing verified{', but called feasible' * claims} ({spent})", claims
    today, parts, false_claim = replay(network), [], False
    for rule, row in (("cheapest", 0), ("balanced", result["recommended"])):
        export = folder / f"{rule}.inp"
        assert wdsenv("export", run, "--pick", rule, "--out", export, "--overwrite")[0] == 0
        cost = result["front"][row]["objectives"]["cost"]
        built = result["baseline"] and result["baseline"]["objectives"]["cost"]
        broken = faults(replay(export, arguments.growth), today, problem)
        false_claim |= bool(broken)
        figure = f"saves {1 - cost / built:.1%}" if built else f"costs {cost:,.0f}"
        parts.append(f"{rule} {figure} and {f'FAILS: {broken[0]}' if broken else 'holds'}")
    return f"{', '.join(parts)} ({spent})", false_claim


def sweep():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", type=Path, help="by default those of EPyT")
    parser.add_argument("--budget", type=int, default=SMALL_BUDGET, help="0 for solve's own")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--growth", type=float, default=1.0, help="for init and for the replay")
    parser.add_argument("--init", default="", help='more words for init: --init="--task reinforce"')
    parser.add_argument("--keep", type=Path, help="a folder for the runs")
    arguments = parser.parse_args()
    shipped = Path(importlib.util.find_spec("epyt").submodule_search_locations[0], "networks")
    networks = arguments.networks or sorted(shipped.rglob("*.inp"), key=lambda p: p.stat().st_size)
    false_claims = 0
    with tempfile.TemporaryDirectory() as scratch:
        for network in networks:
            folder = Path(arguments.keep or scratch, network.stem)
            folder.mkdir(parents=True, exist_ok=True)
            line, false_claim = try_network(network, folder, arguments)
            false_claims += false_claim
            print(f"{network.stem}: {line}", flush=True)
    print(f"{false_claims} false claims on {len(networks)} networks")
    return int(false_claims > 0)


if __name__ == "__main__":
    raise SystemExit(sweep())
