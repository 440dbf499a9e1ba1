"""A network file for programs that stop at EPANET 2.2, such as WNTR."""

from wdsenv.errors import InputError
from wdsenv.hydraulics import codes, controls
from wdsenv.hydraulics.inp import InpFile, Row
from wdsenv.hydraulics.network import Network
from wdsenv.hydraulics.repairs import is_number
from wdsenv.hydraulics.units import PSI


def for_version_2_2(network: Network) -> InpFile:
    """The same network without what EPANET 2.3 added to the file's form.

    Raises:
        InputError: If it uses something that version 2.2 cannot model.
    """
    inp = network.inp.copy()
    no_backflow = any(row.starts("BACKFLOW") for row in inp.rows("OPTIONS"))
    for used, what in (
        (network.leaks.any(), "[LEAKAGE]"),
        ((network.link_kinds == codes.PCV).any(), "positional control valves"),
        (network.units.flow == 1, "flows in CMS"),
        (no_backflow and network.has_emitter.any(), "emitters without backflow"),
    ):
        if used:
            raise InputError(f"{inp.name}: only EPANET 2.3 can model {what}")
    inp.remove("OPTIONS", lambda row: row.starts("BACKFLOW"))
    inp.sections = [section for section in inp.sections if section.name != "LEAKAGE"]
    inp.remove("CONTROLS", lambda row: row.tokens[-1].upper() == "DISABLED")
    for rule in controls.rules(inp):
        if any(row.starts("DISABLED") for row in rule.tail):
            inp.replace("RULES", rule.rows, [])
    _usual_pressure_unit(inp, network)
    return inp


def _usual_pressure_unit(inp: InpFile, network: Network) -> None:
    """Give pressures in metres in an SI file and in psi in a US one."""
    usual_m = 1.0 if network.units.length == 1 else PSI / network.gravity
    if (factor := network.units.pressure / usual_m) == 1:
        return
    valves = {network.link_ids[link] for link in network.valves if network.holds_pressure[link]}
    junctions = set(network.ids("junction"))

    def convert(row: Row, position: int, is_pressure: object) -> None:
        if is_pressure and is_number(row.word(position)):
            row.set(position, float(row.tokens[position]) * factor)

    inp.remove("OPTIONS", lambda row: row.starts("PRES") and not row.word(1).startswith("EXP"))
    for row in inp.rows("OPTIONS"):
        convert(row, 2, row.starts("MINI", "PRES") or row.starts("REQ", "PRES"))
    for section, position in (("VALVES", 5), ("STATUS", 1)):
        for row in inp.rows(section):
            convert(row, position, row.tokens[0] in valves)
    for row in inp.rows("CONTROLS"):
        convert(row, 2, row.tokens[1] in valves)
        convert(row, 7, row.tokens[5] in junctions)
    for rule in controls.rules(inp):
        for row in rule.premises + rule.actions:
            of_valve = row.word(3).startswith("SETTING") and row.tokens[2] in valves
            convert(row, 5, of_valve or row.word(3).startswith("PRESSURE"))
