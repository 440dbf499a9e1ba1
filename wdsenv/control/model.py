"""The controller's model of its network, for looking ahead."""

import numpy as np

from wdsenv.arrays import Floats, Ints
from wdsenv.control.districts import Districts
from wdsenv.hydraulics import events, trials
from wdsenv.hydraulics.plant import Plant
from wdsenv.jit import compiled

NO_EVENTS = np.zeros(0, events.EVENT)


class Model:
    """A network to try commands on, without water quality.

    It knows nothing of any episode: the caller supplies levels and demands. Use it from one thread.
    In both methods `commands` is (trials, periods, actuators) from 0 to 1, `demand` is (periods,
    districts) as in an observation, and `period` counts from a Monday's midnight.

    Args:
        plant: The network.
        districts: How a district's demand is shared.
        known_events: Those that it foresees, of `wdsenv.hydraulics.events.EVENT`.
        margin: By which its limits are raised; see `Plant.tightened`.

    Attributes:
        tanks: A record a tank, with `low_m`, `high_m`, `reserve_m` and `area_m2`.
    """

    def __init__(
        self,
        plant: Plant,
        districts: Districts,
        known_events: np.ndarray = NO_EVENTS,
        margin: float = 0,
    ) -> None:
        self._made_from = plant, districts, known_events, margin
        self._districts, self._events = districts, known_events
        self._wiring = plant.tightened(margin)._replace(quality_unit=0.0)
        self._project = plant.lend(self, with_quality=False)
        self.tanks = self._wiring.tanks
        events.clear(self._project, self._wiring)

    def __reduce__(self) -> tuple[type["Model"], tuple]:
        return Model, self._made_from

    def solve(
        self, commands: Floats, levels_m: Floats, demand: Floats, period: int
    ) -> tuple[Floats, Floats, Floats]:
        """Solve the network once in each period, at given levels.

        Args:
            commands: What the actuators do.
            levels_m: (trials, periods, tanks).
            demand: What the consumers draw.
            period: The first one.

        Returns:
            The tanks' inflows in m3/s, the pumps' power in kW, and the spare pressure in metres
            at each junction that has a limit. Each is (trials, periods, elements).
        """
        return trials.solve_moments(
            *self._arguments(commands, levels_m, demand, period, commands.shape[:2])
        )

    def run(
        self, commands: Floats, start_m: Floats, demand: Floats, period: int, fresh: bool = True
    ) -> tuple[Floats, Floats, Floats]:
        """Run the network through the periods, as the environment would.

        Args:
            commands: What the actuators do.
            start_m: The levels at the start, (trials, tanks).
            demand: What the consumers draw.
            period: The first one.
            fresh: Whether to forget the last run's flows. A run that goes on from that one is
                quicker without, but then depends on it within EPANET's accuracy.

        Returns:
            The levels at the end of each period in metres, (trials, periods, tanks); the energy in
            kWh, (trials, periods, pumps); and the shortfall of pressure and reserve together in
            metre-hours, (trials, periods).
        """
        return trials.run_trials(
            *self._arguments(commands, start_m, demand, period, commands.shape[:1]), fresh
        )

    def _arguments(
        self, commands: Floats, levels_m: Floats, demand: Floats, period: int, leading: tuple
    ) -> tuple:
        shares, district_of = self._districts.shares, self._districts.district_of
        wiring, periods = self._wiring, len(demand)
        fitting = (periods, len(wiring.actuators)), (*leading, len(self.tanks))
        if (commands.shape[1:], levels_m.shape) != fitting:  # compiled code checks no bounds
            raise ValueError(f"commands {commands.shape} and levels {levels_m.shape} do not fit")
        factors = _factors(np.ascontiguousarray(demand, float), shares, district_of, period)
        arrays = np.ascontiguousarray(commands, float), np.ascontiguousarray(levels_m, float)
        return self._project, wiring, *arrays, factors, period, self._events


@compiled(boundscheck=True)
def _factors(demand: Floats, shares: Floats, district_of: Ints, first: int) -> Floats:
    """Each demand pattern's factor in each period: its share of its district's demand."""
    factors = np.empty((len(demand), len(district_of)))
    for t in range(len(demand)):
        for k, district in enumerate(district_of):
            factors[t, k] = demand[t, district] * shares[(first + t) % len(shares), k]
    return factors
