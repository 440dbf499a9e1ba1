"""A linear model of how tanks, cost and pressure answer to the pumps, around one planned run.

Pumps that disturb each other form a *station*. A *mode* is one way to run a station: a speed for
each of its pumps. Within a station nothing is approximated, since each mode is simulated. The
effects of different stations, and of the tanks' levels, are taken to add up.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wdsenv.arrays import Bools, Floats, Ints

MAX_MODES = 16  # of a station: four pumps that are on or off. Each mode costs one probe
COUPLING = 0.02  # pumps share a station if one changes the other's power by this share
LEVEL_STEP = 0.04  # of a tank's range: the step for slopes, and the distance kept from its ends
WATCHED_JUNCTIONS = 6  # only the tightest get rows in the programme


class Effects(NamedTuple):
    """What the network does in each period of each probe, if its flows stay as they are."""

    rise_m: Floats  # (probes, periods, tanks)
    cost: Floats  # (probes, periods, pumps)
    surplus_m: Floats  # (probes, periods, junctions) above the least pressure; inf without a limit
    warned: Bools | None = None  # (probes, periods): whether EPANET warned


Probe = Callable[[Floats, Floats], Effects]
"""Solves the network once a period, at speeds (probes, periods, pumps) and at tank levels in
metres (probes, periods, tanks). Periods are independent: none starts from the one before."""


class Modes(NamedTuple):
    """Every mode of every station."""

    speeds: Floats  # (modes, pumps); 0 for the pumps of other stations
    station: Ints  # (modes,)
    station_of_pump: Ints  # (pumps,)


@dataclass(frozen=True)
class Model:
    """The arrays of a programme. Each quantity of a period is the sum over the modes that run,
    plus its slope times the distance of the period's mean levels from `levels_m`."""

    modes: Modes
    levels_m: Floats  # (periods, tanks): where the model was taken
    rise_m: Floats  # (periods, modes, tanks)
    cost: Floats  # (periods, modes)
    surplus_m: Floats  # (periods, modes, watched junctions)
    rise_per_m: Floats  # (periods, tanks, tanks): [t, i, j] is the effect of level j on tank i
    cost_per_m: Floats  # (periods, tanks)
    surplus_per_m: Floats  # (periods, watched junctions, tanks)
    usable: Bools  # (periods, modes): without a warning, unless all of the station's have one

    def corrected(self, shares: Floats, levels_m: Floats) -> "Model":
        """The model, shifted so that it reproduces a simulated run.

        Args:
            shares: The share of each period that the run spent in each mode, (periods, modes).
            levels_m: Its levels at the start of each period and at the end, (periods + 1, tanks).

        Returns:
            A model with the same slopes.
        """
        away_m = (levels_m[:-1] + levels_m[1:]) / 2 - self.levels_m
        expected_m = np.einsum("tm,tmi->ti", shares, self.rise_m)
        expected_m += np.einsum("tij,tj->ti", self.rise_per_m, away_m)
        rise_m = self.rise_m.copy()
        rise_m[:, self.modes.station == 0] += (np.diff(levels_m, axis=0) - expected_m)[:, None]
        return replace(self, rise_m=rise_m)


def find_modes(probe: Probe, speeds: Sequence[Sequence[float]], levels_m: Floats) -> Modes:
    """Group the pumps into stations, by stopping each in turn while all the others run.

    Args:
        probe: The network. It is asked for one probe, and one more for each pump.
        speeds: For each pump, the speeds that it may take, ascending: `[0, 1]` for on or off, and
            about nine across the range for a variable speed.
        levels_m: Ordinary tank levels, (periods, tanks).

    Returns:
        The modes, station by station.
    """
    pumps = len(speeds)
    trials = np.tile([float(own[-1]) for own in speeds], (pumps + 1, 1))
    trials[1 + np.arange(pumps), np.arange(pumps)] = [own[0] for own in speeds]
    effects = probe(
        np.repeat(trials[:, None], len(levels_m), axis=1), np.stack([levels_m] * len(trials))
    )
    cost = np.abs(effects.cost).sum(axis=1)
    coupling = np.abs(cost[1:] - cost[0]) / np.maximum(cost.max(axis=0), 1e-12)
    station = np.arange(pumps)
    for pair in np.argsort(-coupling, axis=None, kind="stable"):
        one, other = divmod(pair, pumps)
        merged = np.flatnonzero((station == station[one]) | (station == station[other]))
        if (
            coupling[one, other] > COUPLING
            and math.prod(len(speeds[p]) for p in merged.tolist()) <= MAX_MODES
        ):
            station[merged] = station[one]
    station = np.unique(station, return_inverse=True)[1]
    rows, owners = [], []
    for number in range(station.max() + 1):
        choices = [own if station[pump] == number else [0] for pump, own in enumerate(speeds)]
        for mode in itertools.product(*choices):
            rows.append(mode)
            owners.append(number)
    return Modes(np.array(rows, dtype=float), np.array(owners), station)


def linearise(
    probe: Probe, modes: Modes, speeds: Floats, levels_m: Floats, low_m: Floats, high_m: Floats
) -> Model:
    """Take the model around a planned run.

    Args:
        probe: The network. It is asked for 1 + modes + tanks probes.
        modes: From `find_modes`.
        speeds: The planned speeds, (periods, pumps).
        levels_m: The planned mean level of each period, (periods, tanks).
        low_m: The level at which each tank is empty.
        high_m: The level at which each tank is full.

    Returns:
        The model. It is taken just inside the tanks' ends, where EPANET would close them.
    """
    count, tanks = len(modes.station), levels_m.shape[1]
    step_m = np.maximum(LEVEL_STEP * (high_m - low_m), 1e-9)
    levels_m = np.clip(levels_m, low_m + step_m, high_m - step_m)
    inward_m = np.where(levels_m > (low_m + high_m) / 2, -step_m, step_m)

    all_speeds = np.stack([speeds] * (1 + count + tanks)).astype(float)
    all_levels = np.stack([levels_m] * (1 + count + tanks))
    own_pumps = modes.station[:, None] == modes.station_of_pump
    all_speeds[1 : 1 + count] = np.where(own_pumps[:, None], modes.speeds[:, None], speeds)
    for tank in range(tanks):
        all_levels[1 + count + tank, :, tank] += inward_m[:, tank]
    effects = probe(all_speeds, all_levels)

    # Each probe holds the planned run's own effect, which the sum over stations must hold once.
    repeated = (modes.station > 0)[:, None, None]

    def of_modes(values: Floats) -> Floats:
        return (values[1 : 1 + count] - repeated * values[0]).transpose(1, 0, 2)

    def slopes(values: Floats) -> Floats:
        return (values[1 + count :] - values[0]).transpose(1, 2, 0) / inward_m[:, None, :]

    cost = effects.cost.sum(axis=2, keepdims=True)
    surplus_m = effects.surplus_m[:, :, _tightest(effects.surplus_m)]
    warned = np.zeros(cost.shape[:2], bool) if effects.warned is None else effects.warned
    warned = warned[1 : 1 + count].T
    return Model(
        modes,
        levels_m,
        of_modes(effects.rise_m),
        of_modes(cost)[:, :, 0],
        of_modes(surplus_m),
        slopes(effects.rise_m),
        slopes(cost)[:, 0],
        slopes(surplus_m),
        ~warned | (~warned @ (modes.station[:, None] == modes.station) == 0),
    )


def _tightest(surplus_m: Floats) -> Ints:
    """The junctions that are most often the one with the least pressure to spare."""
    if not np.isfinite(surplus_m).any():
        return np.empty(0, int)
    junctions, counts = np.unique(surplus_m.argmin(axis=2), return_counts=True)
    return junctions[np.argsort(-counts, kind="stable")[:WATCHED_JUNCTIONS]]
