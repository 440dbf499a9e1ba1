"""What `init --task operation` writes."""

import numpy as np

from wdsenv.engineering.drafting import Draft
from wdsenv.errors import InputError
from wdsenv.hydraulics.units import HOUR


def operation_tables(draft: Draft) -> str:
    """The tables of a problem that schedules a network's pumps.

    Args:
        draft: The network, and the problem file so far.

    Returns:
        The problem file after its header.

    Raises:
        InputError: If the network has no pumps.
    """
    network, figures = draft.network, draft.figures
    if not len(network.pumps):
        raise InputError(f"{network.inp.name}: has no pumps to operate; use --task design")
    text = f"""objectives = ["energy_cost", "pump_switches"]

# The analysis asks for {figures["balancing_storage_m3"]:,.0f} m3 of balancing storage.
# The tanks hold {figures["tank_volume_m3"]:,.0f} m3.

[simulation]
duration_h = 24
period_h = 1

[[schedules]]  # every pump, on or off; narrow it with pumps = [...]
# speed = [0.5, 1.0]  # for variable speed
"""
    if not network.price_per_kwh(np.arange(24) * HOUR).any():
        text += f"""
[energy]  # PLACEHOLDER prices, hour by hour from midnight: put in your own
price_per_kwh = {[0.08] * 7 + [0.2] * 16 + [0.08]}
# price_per_kwh = "tariff.csv"  # or a file with the columns hour and price_per_kwh
"""
    cycle = "tank_recovery = 0  # each tank ends no lower than it began\n"
    return text + draft.constraints(text, cycle + "max_starts = 3  # a pump, a day\n")
