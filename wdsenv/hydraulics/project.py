"""One open EPANET project."""

import ctypes
import locale
import os
import re
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wdsenv.arrays import Floats
from wdsenv.codepages import compact_encoding
from wdsenv.errors import InputError
from wdsenv.hydraulics import codes
from wdsenv.hydraulics import library as en
from wdsenv.hydraulics.calls import Call, Function
from wdsenv.hydraulics.inp import InpFile
from wdsenv.hydraulics.screening import SPACE, engine_rows

_PARSER = threading.Lock()  # EPANET's parser is not thread-safe


@contextmanager
def _parser() -> Iterator[None]:
    with _PARSER:
        numeric = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")  # a decimal comma would break the parser
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, numeric)


def _delete(handle: ctypes.c_void_p) -> None:
    en.lib.EN_closeQ(handle)
    en.lib.EN_closeH(handle)
    en.lib.EN_close(handle)  # after a failed open, deleting alone leaves the report unflushed
    en.lib.EN_deleteproject(handle)


class Control(NamedTuple):
    """A simple control as EPANET holds it, in the file's units."""

    number: int
    kind: int
    link: int
    setting: float
    node: int
    level: float  # or time, in seconds
    enabled: int

    def call(self) -> Call:
        """The call that would restore it, and enable it."""
        fields = self.number, self.kind, self.link, self.node, self.setting
        return Call(Function.CONTROL, *fields, scale=0, offset=self.level)


class Project:
    """A network in EPANET's memory, with its hydraulic solver open. Use it from one thread."""

    def __init__(self, inp: InpFile) -> None:
        self._inp = inp
        self._rows = engine_rows(inp)
        text = "".join(f"{line}\n" for _, line in self._rows)
        self._codec = compact_encoding(text)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "network.inp")
            path.write_bytes(text.encode(self._codec, "replace"))
            if code := self._open(path, Path(os.devnull)):
                self.close()
                self._open(path, path.with_suffix(".rpt"))
                self.close()
                report = path.with_suffix(".rpt").read_text(self._codec, "replace")
                raise self._explain(code, report)
        self.call("setreport", b"MESSAGES NO")
        self._correct_pump_power()

    def _open(self, path: Path, report: Path) -> int:
        self.handle = ctypes.c_void_p()
        with _parser():
            en.lib.EN_createproject(ctypes.byref(self.handle))
            self.close = weakref.finalize(self, _delete, self.handle)
            code = en.lib.EN_open(self.handle, en.c_path(path), en.c_path(report), b"")
        code = code if code > en.ERRORS else en.lib.EN_openH(self.handle)
        return code if code > en.ERRORS else 0

    def _explain(self, code: int, report: str) -> InputError:
        """EPANET's first complaint, with the line of the user's file that it is about."""
        complaint = re.search(r"Error \d+: *(.*)\n(.*)", report)
        if not complaint:
            return InputError(f"{self._inp.name}: EPANET error {code}")
        cause, quoted = " ".join(complaint[1].split()).rstrip(":"), complaint[2].strip()
        lines = [number for number, line in self._rows if line == quoted]
        if not lines:  # The complaint is about an element, which it names last.
            lines = [n for n, line in self._rows if line.split()[0] == cause.split()[-1]][:1]
            quoted = ""
        line = lines[-1] if "duplicate" in cause and lines else next(iter(lines), 0)
        place = f"{self._inp.name}, line {line}" if line else self._inp.name
        return InputError(f"{place}: {cause}{f': {quoted}' if quoted else ''}".replace(SPACE, " "))

    def _correct_pump_power(self) -> None:
        """EPANET 2.3.5 converts a constant power in an SI file twice. Set what the file says."""
        self.misreads_power = False
        for row in self._inp.rows("PUMPS"):
            for at in range(3, len(row.tokens) - 1, 2):
                pump = self.index("link", row.tokens[0])
                read = self.real("getlinkvalue", pump, en.PUMP_POWER)
                if read and row.word(at) == "POWER" and read > 1.001 * float(row.tokens[at + 1]):
                    self.call("setlinkvalue", pump, en.PUMP_POWER, float(row.tokens[at + 1]))
                    self.misreads_power = True
        if self.misreads_power:
            self.call("closeH")
            self.call("openH")

    def call(self, name: str, *arguments: Any) -> None:
        """Call `EN_<name>`, and raise an InputError if it fails."""
        typed = [ctypes.c_double(a) if isinstance(a, float) else a for a in arguments]
        code = getattr(en.lib, f"EN_{name}")(self.handle, *typed)
        if code > en.ERRORS:
            message = ctypes.create_string_buffer(256)
            en.lib.EN_geterror(code, message, 255)
            raise InputError(f"{self._inp.name}: EPANET {message.value.decode()}")

    def integer(self, name: str, *arguments: Any) -> int:
        """The integer that `EN_<name>` gives."""
        result = ctypes.c_int64()  # wide enough for C's int and long
        self.call(name, *arguments, ctypes.byref(result))
        return result.value

    def real(self, name: str, *arguments: Any) -> float:
        """The real number that `EN_<name>` gives."""
        result = ctypes.c_double()
        self.call(name, *arguments, ctypes.byref(result))
        return result.value

    def values(self, kind: str, code: int) -> Floats:
        """One property of every "node" or "link", in the file's units."""
        values = np.zeros(
            self.integer("getcount", en.NODE_COUNT if kind == "node" else en.LINK_COUNT)
        )
        self.call(f"get{kind}values", code, ctypes.c_void_p(values.ctypes.data))
        return values

    def id(self, kind: str, index: int) -> str:
        """The id of a node, link or curve."""
        result = ctypes.create_string_buffer(64)
        self.call(f"get{kind}id", index, result)
        return result.value.decode(self._codec, "replace").replace(SPACE, " ")

    def index(self, kind: str, id_: str) -> int:
        """EPANET's index, from 1, of a "node", "link", "pattern" or "curve"."""
        return self.integer(f"get{kind}index", id_.replace(" ", SPACE).encode(self._codec))

    def link_ends(self, link: int) -> tuple[int, int]:
        """The indices of a link's start and end node."""
        start, end = self._read("getlinknodes", "ii", link)
        return start, end

    def simple_controls(self) -> dict[int, list["Control"]]:
        """The simple controls of each link that has some."""
        found: dict[int, list[Control]] = {}
        for number, row in enumerate(self._inp.rows("CONTROLS"), 1):
            kind, link, setting, node, level = self._read("getcontrol", "iidid", number)
            enabled = self.integer("getcontrolenabled", number)
            control = Control(number, kind, link, setting, node, level, enabled)
            if self.integer("getlinktype", control.link) == codes.GPV:  # EPANET gives its curve
                control = control._replace(setting=en.OPEN if row.word(2) == "OPEN" else en.CLOSED)
            found.setdefault(control.link, []).append(control)
        return found

    def rule_actions(self) -> dict[int, list[Call]]:
        """The rule actions on each link that has some, as the calls that would restore them."""
        found: dict[int, list[Call]] = {}
        for rule in range(1, self.integer("getcount", codes.RULE_COUNT) + 1):
            _, thens, elses, _ = self._read("getrule", "iiid", rule)
            for getter, function, count in (
                ("getthenaction", Function.THEN_ACTION, thens),
                ("getelseaction", Function.ELSE_ACTION, elses),
            ):
                for k in range(1, count + 1):
                    link, status, setting = self._read(getter, "iid", rule, k)
                    call = Call(function, rule, status, link, k, scale=0, offset=setting)
                    found.setdefault(link, []).append(call)
        return found

    def _read(self, name: str, kinds: str, *arguments: int) -> list[Any]:
        """Several results of one call: an "i" for each integer and a "d" for each real."""
        results: list[Any] = [ctypes.c_int() if k == "i" else ctypes.c_double() for k in kinds]
        self.call(name, *arguments, *map(ctypes.byref, results))
        return [result.value for result in results]

    def is_pressure_driven(self) -> bool:
        """Whether demand depends on pressure."""
        return bool(self._read("getdemandmodel", "iddd")[0])

    def controls(self) -> list[tuple[int, int, int]]:
        """The type, link and node of each simple control."""
        every = sorted(control for own in self.simple_controls().values() for control in own)
        return [(control.kind, control.link, control.node) for control in every]
