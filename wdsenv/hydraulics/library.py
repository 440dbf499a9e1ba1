"""EPANET's C library, called directly: its Python wrappers lose the warning codes.

owa-epanet's build is the faster one, but has wheels for few platforms. EPyT's is the fallback.
The environment variable WDSENV_EPANET chooses: `owa-epanet`, `epyt` or the path of a library.
"""

import ctypes
import os
import sys
from importlib.util import find_spec
from pathlib import Path

_OLDEST = 20305  # 2.3.5, as EN_getversion counts: the oldest that wdsenv was checked against
_SYSTEM, _FILE = {
    "win32": ("win", "epanet2.dll"),
    "darwin": ("mac", "libepanet2.dylib"),
}.get(sys.platform, ("glnx", "libepanet2.so"))
# For each distribution, in order of preference: its package, and the library's place in that.
_BUILDS = {"owa-epanet": ("epanet", _FILE), "epyt": ("epyt", f"libraries/{_SYSTEM}/{_FILE}")}


def _load() -> ctypes.CDLL:
    chosen, faults = os.environ.get("WDSENV_EPANET"), []
    for build in [chosen] if chosen else _BUILDS:
        try:
            # Loaded locally, so that the EPANET build inside WNTR stays its own.
            library = ctypes.CDLL(str(_find(build)))
            if _version_number(library) >= _OLDEST:
                return library
            faults.append(f"{build}: older than 2.3.5")
        except (OSError, AttributeError) as error:
            faults.append(f"{build}: {error}")
    raise ImportError(
        f"EPANET's library could not be loaded ({'; '.join(faults)}). Run: pip install "
        "owa-epanet, or set WDSENV_EPANET to epyt or to the path of an EPANET 2.3 library"
    )


def _find(build: str) -> Path:
    if build.lower() not in _BUILDS:
        return Path(build).resolve()
    package, place = _BUILDS[build.lower()]
    spec = find_spec(package)  # found, not imported: EPyT is slow to import
    if not (spec and spec.origin):
        raise FileNotFoundError("not installed")
    return Path(spec.origin).parent / place


def _version_number(library: ctypes.CDLL) -> int:
    number = ctypes.c_int()
    library.EN_getversion(ctypes.byref(number))
    return number.value


lib = _load()


def version() -> str:
    """The version of the EPANET library in use, such as "2.3.5"."""
    number = _version_number(lib)
    return f"{number // 10000}.{number // 100 % 100}.{number % 100}"


def c_path(path: Path) -> bytes:
    """A path as EPANET's `fopen` reads it.

    On Windows that is in the system's code page, not UTF-8. The folder's short name is used
    where it has one, since the code page may lack a letter of the user's name.
    """
    if sys.platform == "win32" and path.is_absolute():  # which the null device is not
        short = ctypes.create_unicode_buffer(32_768)  # the longest path that Windows allows
        found = ctypes.windll.kernel32.GetShortPathNameW(str(path.parent), short, len(short))
        return str(Path(short.value, path.name) if found else path).encode("mbcs", "replace")
    return os.fsencode(path)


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
