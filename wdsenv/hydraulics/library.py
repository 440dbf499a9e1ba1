"""EPANET's C library from owa-epanet, called directly: its Python wrapper loses warning codes."""

import ctypes
from importlib.util import find_spec
from pathlib import Path


def _load() -> ctypes.CDLL:
    spec = find_spec("epanet")
    for folder in (spec.submodule_search_locations or []) if spec else []:
        for path in sorted(Path(folder).glob("*epanet2*")):
            if path.suffix in (".so", ".dylib", ".dll"):
                # Loaded locally, so that the EPANET builds inside WNTR and EPyT stay their own.
                return ctypes.CDLL(str(path))
    raise ImportError(
        "EPANET's library was not found. Run: pip install --force-reinstall owa-epanet "
        "(epanet-plus installs another module called epanet)"
    )


lib = _load()


def version() -> str:
    number = ctypes.c_int()
    lib.EN_getversion(ctypes.byref(number))
    return f"{number.value // 10000}.{number.value // 100 % 100}.{number.value % 100}"


# Codes of epanet2_enums.h.
NODE_COUNT, LINK_COUNT, PATTERN_COUNT, CONTROL_COUNT = 0, 2, 3, 5
JUNCTION, RESERVOIR, TANK = range(3)
CHECK_PIPE, PIPE, PUMP, PRV, PSV, PBV = range(6)
ELEVATION, START_LEVEL, DEMAND, HEAD, QUALITY = 0, 8, 9, 10, 12
TANK_DIAMETER, VOLUME_CURVE, MIN_LEVEL, MAX_LEVEL, VOLUME, MAX_VOLUME = 17, 19, 20, 21, 24, 25
MIN_VOLUME = 18
DIAMETER, LENGTH, ROUGHNESS, MINOR_LOSS, START_STATUS, START_SETTING = range(6)
FLOW, SETTING, POWER, SPEED_PATTERN = 8, 12, 13, 15
PUMP_POWER, HEAD_CURVE, EFFICIENCY_CURVE, PRICE, PRICE_PATTERN = 18, 19, 20, 21, 22
DURATION, HYDRAULIC_STEP, QUALITY_STEP, PATTERN_STEP, PATTERN_START, REPORT_STEP = range(6)
CLOCK_START, TIME = 10, 11
DEMAND_FACTOR, FORMULA, EFFICIENCY, GLOBAL_PRICE, GLOBAL_PATTERN, DEMAND_CHARGE = 4, 7, 8, 9, 10, 11
GRAVITY, DEFAULT_PATTERN, PRESSURE_UNITS = 12, 23, 25
LOW_LEVEL, HIGH_LEVEL = 0, 1
OPEN, CLOSED = 1e10, -1e10
FRESH_FLOWS = 10
UNBALANCED = 1  # a warning; codes above ERRORS are errors
ERRORS = 100
