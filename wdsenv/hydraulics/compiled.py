"""EPANET's C functions, callable from cached numba code. Pointers are passed as integers."""

import ctypes

from llvmlite.binding import add_symbol
from numba import types

from wdsenv.hydraulics.library import lib

_TYPES = {"p": types.uintp, "i": types.intc, "l": types.int64, "d": types.float64}


def _function(name: str, arguments: str = "") -> types.ExternalFunction:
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
