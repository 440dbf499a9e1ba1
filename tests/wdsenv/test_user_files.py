"""Files as people save them, and as they get them wrong."""

import hashlib
import json
import random
import re
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pooch.core
import pytest

import wdsenv
from wdsenv.benchmarks import data
from wdsenv.engineering.diagnosis import assess
from wdsenv.engineering.export import export
from wdsenv.tables import read_table

X = [4, 2, 2, 1, 3]


def score(town):
    return wdsenv.load_problem(town).evaluate(X).objectives[0]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def accented(text):
    return text.replace("J2", "Château").replace("P3", "Straße")


NETWORK_FORMS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: accented(t).encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: accented(t).encode("cp1252"),
    "cyrillic": lambda t: t.replace("J2", "Узел").encode(),
    "windows": lambda t: t.replace("\n", "\r\n").encode(),
    "old mac": lambda t: t.replace("\n", "\r").encode(),
    "no-break spaces": lambda t: t.replace("  ", "\u00a0").encode(),
    "lower case": lambda t: t.lower().encode(),
    "padding": lambda t: t.encode().ljust(4096, b"\0"),
    "units si": lambda t: t.replace("LPS", "si").encode(),
    "legacy pump": lambda t: t.replace("HEAD  C", "55 70").encode(),
    "legacy reservoir": lambda t: t.replace("[RESERVOIRS]", "[TANKS]").encode(),
    "no coordinates": lambda t: t[: t.index("[COORDINATES]")].encode(),
    "quoted id": lambda t: t.replace("J2", '"the school"').encode(),
    "epanet 2.3": lambda t: t.replace(
        "[OPTIONS]", "[LEAKAGE]\n[OPTIONS]\nBACKFLOW ALLOWED YES"
    ).encode(),
    "files named": lambda t: t.replace(
        "[OPTIONS]", "[REPORT]\nFile a.rpt\n[OPTIONS]\nHydraulics Save a.hyd"
    ).encode(),
    "categories": lambda t: t.replace(
        "[TAGS]", "[DEMANDS]\nJ2 5 day ;homes\nJ2 15 day\n[TAGS]"
    ).encode(),
    "pressure-driven": lambda t: t.replace(
        "[OPTIONS]", "[OPTIONS]\nDemand Model PDA\nRequired Pressure 10"
    ).encode(),
    "volume curve": lambda t: (
        t.replace("6  18  0", "6  18  0  V")
        .replace("[CURVES]", "[CURVES]\nV 0 0\nV 6 1526.814")
        .encode()
    ),
}


@pytest.mark.parametrize("form", NETWORK_FORMS)
def test_network_forms_score_alike_and_export(form, town, tmp_path):
    clean, network = score(town), tmp_path / "town.inp"
    network.write_bytes(NETWORK_FORMS[form](network.read_text()))
    assert score(town) == pytest.approx(clean, rel=1e-4)
    export(wdsenv.load_problem(town), X, tmp_path / "design.inp")
    assert b"\0" not in (tmp_path / "design.inp").read_bytes()
    again = wdsenv.load_problem(town, changes={"network": "design.inp"})
    assert again.encode({}).tolist() == X
    assert {p.name for p in tmp_path.iterdir()} == {
        "town.inp",
        "town.toml",
        "sizes.csv",
        "design.inp",
        "design-changes.csv",
    }


def test_accents_in_paths(town, tmp_path):
    folder = tmp_path / "réseau d'été"
    folder.mkdir()
    for name in ("town.inp", "town.toml", "sizes.csv"):
        shutil.copy(name, folder)
    assert (score(folder / "town.toml") == score(town)).all()


def test_a_legacy_pump_power_and_the_kilowatt_fault(town):
    edit(town.parent / "town.inp", "HEAD  C", "30")
    problem = wdsenv.load_problem(town)
    trace = problem.simulate(X)["normal"]
    lift = trace.head_m[0, 0] - 5
    assert 9.8023 * trace.flow_m3_s[0, -1] * lift == pytest.approx(30, rel=1e-3)


def test_rules_work_and_make_way_for_a_schedule(town):
    network = town.parent / "town.inp"
    rules = "[RULES]\nRULE 1\nIF SYSTEM TIME >= 2\n"
    rules += "THEN PUMP PU STATUS IS CLOSED\nAND PIPE P4 STATUS IS CLOSED\n[TIMES]"
    network.write_text(re.sub(r"\[CONTROLS\].*\[TIMES\]", rules, network.read_text(), flags=re.S))
    for changes, x, pumping in (({}, [], False), ({"schedules": [{}]}, [1] * 24, True)):
        trace = wdsenv.load_problem(town, changes={"pipes": None} | changes).simulate(x)["normal"]
        row = np.flatnonzero(trace.time_s == 3 * 3600)[0]
        assert (trace.speed[row, 0] > 0, trace.flow_m3_s[row, 3]) == (pumping, 0)


def test_export_changes_only_what_the_solution_changes(town, tmp_path):
    edit(tmp_path / "town.inp", "P4", "=1+1")
    groups = [{"catalog": "sizes.csv", "actions": ["leave", "duplicate", "replace"]}]
    problem = wdsenv.load_problem(town, changes={"pipes": groups})
    pipes = {
        "P2": {"action": "replace", "diameter_mm": 250},
        "=1+1": {"action": "duplicate", "diameter_mm": 100},
    }
    table = export(problem, problem.encode({"pipes": pipes}), tmp_path / "design.inp")
    before, after = (
        set((tmp_path / name).read_text().splitlines()) for name in ("town.inp", "design.inp")
    )
    assert before - after == {" P2  J2  J3  400  200  120  0.5  Open"}
    assert after - before == {
        " P2  J2  J3  400  250  120  0.5  Open",
        " =1+1_dup  J4  J3  300  100  120  0  Open",
    }
    assert table.read_text("utf-8-sig").splitlines()[1:] == [
        'pipes,P2,"action replace, diameter_mm 250",24000.0',
        'pipes,\'=1+1,"action duplicate, diameter_mm 100",6150.0',
        "total,,,30150.0",
    ]
    with pytest.raises(wdsenv.InputError, match="the network that was solved"):
        export(problem, [0] * 5, tmp_path / "town.inp")


def test_the_twin_of_a_check_valve_has_one_too(town):
    edit(town.parent / "town.inp", "250  120  0  Open", "250  120  0  CV")
    group = {"ids": ["P5"], "catalog": "sizes.csv", "actions": ["leave", "duplicate"]}
    problem = wdsenv.load_problem(town, changes={"pipes": [group]})
    twin = problem.network.number("link", "P5_dup")
    flows = [problem.simulate([option])["normal"].flow_m3_s[:, twin] for option in (3, 0)]
    assert flows[0].max() > 0.005
    assert flows[0].min() > -1e-5
    assert not flows[1].any()


def test_to_and_from_wntr():
    import wntr

    model = wntr.network.WaterNetworkModel(str(data.locate("wntr:Net1.inp")))
    catalog = {"diameter_in": [10, 18], "cost_per_ft": [1, 2]}
    problem = wdsenv.from_wntr(
        model, objectives=["cost"], pipes=[{"ids": ["10"], "catalog": catalog}]
    )
    assert problem.evaluate([1]).objectives[0, 0] == pytest.approx(2 * 10530)
    designed = wdsenv.to_wntr(problem, {"pipes": {"10": {"diameter_in": 10}}})
    assert designed.get_link("10").diameter == pytest.approx(0.254)


@pytest.mark.parametrize(
    "text",
    [
        "diameter_mm;cost_per_m\n101,6;1.200,50\n203,2;2500\n",
        "Prices 2026\n\nDiameter (mm)\tCost (€/m)\tnote\n101.6\t1,200.50\tPVC\n\t\t\n203.2\t2500\n",
        'sep=,\r\n"DIAMETER_MM","COST_PER_M"\r\n"101,6","1 200,5"\r\n"203,2","2500"\r\n',
        "cost per ft,diameter (inches)\n365.9124,4\n$762,8\n",
    ],
)
def test_catalogues_as_spreadsheets_save_them(text):
    table = read_table(text.replace("\r", ""), ["diameter_mm", "cost_per_m"])
    assert table["diameter_mm"] == [101.6, 203.2]
    assert table["cost_per_m"] == pytest.approx([1200.5, 2500])


def test_unsorted_rows_are_sorted(town):
    clean, header_and_rows = score(town), (town.parent / "sizes.csv").read_text().splitlines()
    (town.parent / "sizes.csv").write_text("\n".join(header_and_rows[:1] + header_and_rows[:0:-1]))
    assert (score(town) == clean).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("town.inp", "P3  J2  J4", "P3  J2  J9", "town.inp, line 20: undefined node J9"),
        ("town.inp", "450", "4,5", "town.inp, line 20: '4,5' is not a number"),
        ("town.inp", "450", "nan", "line 20: 'nan' is not a finite number"),
        ("town.inp", "P4  J4", "P3  J4", "line 21: duplicate ID label P3"),
        ("town.inp", " J4  11", " J5 1\n J4  11", "line 9: .*unconnected node.* J5"),
        (
            "town.inp",
            "[PIPES]",
            "[PIPE]",
            "line 17: unknown section 'PIPE'; the nearest is 'PIPES'",
        ),
        ("town.inp", "24:00", "9000:00", "limit of 366 days"),
        ("town.inp", "HEAD  C", "HEAD  D", "line 25: undefined curve D"),
        (
            "sizes.csv",
            "diameter_mm",
            "diameter",
            "sizes.csv: line 1: no column diameter_mm; .* unit",
        ),
        ("sizes.csv", "31", "n/a", "sizes.csv: line 3: cost_per_m must be a number"),
        ("sizes.csv", "31", "31,5", "line 3: has more cells than the header"),
        ("sizes.csv", "31", '"31,5"', "one decimal mark"),
        ("sizes.csv", "150", "100", "diameter_mm 100.* is listed twice"),
        (
            "town.toml",
            "min_pressure_m",
            "min_presure_m",
            "constraints: unknown key 'min_presure_m'; the nearest is 'min_pressure_m'",
        ),
        ("town.toml", "= 20", "= nan", "min_pressure_m: .*nan"),
        ("town.toml", "= 20", "= 20\nmin_pressure_psi = 30", "given twice"),
        (
            "town.toml",
            "[[pipes]]",
            '[[pipes]]\nids = ["P55"]',
            "unknown pipe 'P55'; the nearest is 'P5'",
        ),
        ("town.toml", "[[pipes]]", '[[pipes]]\ntag = "trunks"', "the nearest is 'trunk'"),
        ("town.toml", "[[pipes]]", "[[pipe]]", "the nearest is 'pipes'"),
        ("town.toml", '"cost"', '"costs"', "unknown objective 'costs'; the nearest is 'cost'"),
        ("town.toml", "network =", "format = 2\nnetwork =", "needs a newer wdsenv"),
        ("town.toml", "town.inp", "city.inp", "city.inp: No such file"),
        ("town.toml", "= 20", "=", "not valid TOML: .*line 8"),
    ],
)
def test_a_mistake_gets_one_line(name, old, new, message, town):
    edit(town.parent / name, old, new)
    with pytest.raises(wdsenv.InputError, match=message) as raised:
        wdsenv.load_problem(town)
    assert "\n" not in str(raised.value)
    assert str(raised.value).startswith(str(town))


def test_an_ambiguous_number_is_not_guessed():
    with pytest.raises(
        wdsenv.InputError, match=r"line 2: cost_per_m '1\.200' could be a decimal or thousands"
    ):
        read_table("diameter_mm;cost_per_m\n100;1.200\n", ["diameter_mm", "cost_per_m"])


@pytest.mark.parametrize(
    ("solution", "message"),
    [
        ({"pipe": {"P1": {}}}, "unknown section 'pipe'; the nearest is 'pipes'"),
        ({"pipes": {"P11": {}}}, "unknown pipe 'P11'; the nearest is 'P1'"),
        (
            {"pipes": {"P1": {"diameter_mm": 210}}},
            "P1: diameter_mm 210 is not offered; the nearest is 200",
        ),
        ({"pipes": {"P1": {"diameter_mm": float("nan")}}}, "P1: diameter_mm: .*nan"),
        ({"pipes": {"P1": {"action": "size"}}}, "diameter_mm must be given"),
        ({"pipes": {"P1": {"action": "clean"}}}, "unknown action 'clean'"),
        ({"format": 2}, "needs a newer wdsenv"),
    ],
)
def test_a_bad_solution_is_named(solution, message, town):
    with pytest.raises(wdsenv.InputError, match=message):
        wdsenv.load_problem(town).encode(solution)


def test_a_huge_file_is_refused_unread(town):
    with (town.parent / "town.inp").open("wb") as file:
        file.truncate(101_000_000)
    with pytest.raises(wdsenv.InputError, match="limit of 100 MB"):
        wdsenv.load_problem(town)


JUNK = [
    "",
    "0",
    "-1",
    "1e308",
    "1e-308",
    "nan",
    "inf",
    '"',
    '""',
    "[",
    "]",
    ";",
    ",",
    "é",
    "\0",
    "x" * 300,
    "9" * 30,
    "true",
    "[]",
    "{}",
    "null",
    "\n",
]


def mangle(text, rng):
    pieces = re.findall(r"[\w.]+|\W", text)
    words = [k for k, piece in enumerate(pieces) if piece[0].isalnum()]
    for _ in range(rng.randint(1, 3)):
        pieces[rng.choice(words)] = rng.choice([rng.choice(JUNK), pieces[rng.choice(words)]])
    lines = "".join(pieces).splitlines()
    if rng.random() < 0.3:
        lines.insert(rng.randrange(len(lines)), lines.pop(rng.randrange(len(lines))))
    return "\n".join(lines[: None if rng.random() < 0.9 else rng.randrange(len(lines))])


def survives(attempts):
    """How many attempts work. Any other outcome than an InputError fails the test."""
    worked = 0
    for attempt in attempts:
        try:
            json.dumps(attempt(), allow_nan=False)
            worked += 1
        except wdsenv.InputError as error:
            assert str(error)
    return worked


def first_design(path):
    problem = wdsenv.load_problem(path)
    return assess(problem, problem.space.start)


@pytest.mark.parametrize("name", ["town.inp", "sizes.csv", "town.toml"])
def test_mangled_user_files_never_crash(name, town):
    rng, text = random.Random(name), Path(name).read_text()

    def attempt():
        Path(name).write_text(mangle(text, rng))
        return first_design(town)

    assert 0 < survives([attempt] * 300) < 300


@pytest.mark.parametrize("name", ["anytown", "net3-chlorine", "two-reservoir"])
def test_mangled_problems_and_solutions_never_crash(name, builtin):
    problem, rng = builtin(name), random.Random(name)
    text = re.sub("#.*", "", (wdsenv.benchmarks.FOLDER / f"{name}.toml").read_text())
    solution = json.dumps(
        problem.decode(problem.space.from_unit(np.full(len(problem.space), 0.7))), indent=1
    )

    def bad_problem():
        Path("p.toml").write_text(mangle(text, rng))
        return first_design("p.toml")

    def bad_solution():
        Path("s.json").write_text(mangle(solution, rng))
        return problem.encode(wdsenv.files.read_json(Path("s.json"))).tolist()

    assert 0 < survives([bad_problem] * 150) < 150
    assert 0 < survives([bad_solution] * 300) < 300


def test_downloads_are_checked_and_explain_themselves(tmp_path, monkeypatch):
    (tmp_path / "net.inp").write_text("published")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url, checksum = (
        f"http://127.0.0.1:{server.server_port}/net.inp",
        hashlib.sha256(b"published").hexdigest(),
    )
    known = {
        "good.inp": {"url": url, "sha256": checksum},
        "changed.inp": {"url": url, "sha256": "0" * 64},
    }
    monkeypatch.setattr(data, "downloads", lambda: known)
    monkeypatch.setattr(pooch, "retrieve", pooch.core.retrieve)
    monkeypatch.setenv("WDSENV_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    try:
        assert data.fetch("good.inp").read_text() == "published"
        with pytest.raises(
            wdsenv.InputError,
            match=re.escape(f"Save {url} as {tmp_path / 'cache' / 'changed.inp'}"),
        ):
            data.fetch("changed.inp")
    finally:
        server.shutdown()
        server.server_close()
    (tmp_path / "cache" / "good.inp").write_text("edited")
    with pytest.raises(wdsenv.InputError, match="is not the published file"):
        data.fetch("good.inp")
