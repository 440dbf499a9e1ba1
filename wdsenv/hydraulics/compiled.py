"""EPANET's C functions, callable from cached numba code. Pointers are passed as integers.

EPANET's times are C longs, which have 32 bits on Windows and 64 elsewhere. Receive one in a
`np.zeros(1, np.int64)`: times are never negative and every supported processor stores the low
half first, so the half that Windows leaves alone stays a correct zero.
"""

import ctypes

from llvmlite.binding import add_symbol
from numba import types

from wdsenv.hydraulics.library import lib

_LONG = types.int32 if ctypes.sizeof(ctypes.c_long) == 4 else types.int64
_TYPES = {"p": types.uintp, "i": types.intc, "l": _LONG, "d": types.float64}


def _function(name: str, arguments: str = "") -> types.ExternalFunction:
    """`EN_name`, with a letter for each argument after the project: pointer, int, long, double."""
    symbol = f"wdsenv_EN_{name}"
    add_symbol(symbol, ctypes.cast(getattr(lib, f"EN_{name}"), ctypes.c_void_p).value)
    signature = types.intc(types.uintp, *(_TYPES[letter] for letter in arguments))
    return types.ExternalFunction(symbol, signature)


open_h, open_q = _function("openH"), _function("openQ")
close_h, close_q = _function("closeH"), _function("closeQ")
init_h, init_q = _function("initH", "i"), _function("initQ", "i")
run_h, run_q = _function("runH", "p"), _function("runQ", "p")
next_h, next_q = _function("nextH", "p"), _function("nextQ", "p")
get_node, get_nodes = _function("getnodevalue", "iip"), _function("getnodevalues", "ip")
get_link, get_links = _function("getlinkvalue", "iip"), _function("getlinkvalues", "ip")
set_node, set_link = _function("setnodevalue", "iid"), _function("setlinkvalue", "iid")
get_time, set_time = _function("gettimeparam", "ip"), _function("settimeparam", "il")
set_option = _function("setoption", "id")
set_pattern = _function("setpatternvalue", "iid")
set_control = _function("setcontrol", "iiidid")
enable_control = _function("setcontrolenabled", "ii")
set_tank = _function("settankdata", "iddddddp")
set_link_nodes = _function("setlinknodes", "iii")
set_link_type = _function("setlinktype", "pii")
