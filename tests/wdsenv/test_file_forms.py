"""Whole problems whose files are in other code pages, formats and letter cases."""

import csv

import openpyxl
import pytest

import wdsenv
from wdsenv.engineering.export import designed, export

X = [4, 2, 2, 1, 3]


def score(town):
    return wdsenv.load_problem(town).evaluate(X).objectives[0].tolist()


@pytest.mark.parametrize(
    ("id_", "encoding", "shown"),
    [
        ("あ点", "cp932", True),  # holds the byte A0, a no-break space in Western text
        ("第一配水池送水管路" + "線" * 6, "cp932", True),  # 30 bytes, and 45 in UTF-8
        ("管道", "gbk", True),
        ("배수관", "cp949", True),
        ("Жила", "cp866", False),  # its last letter is the byte A0
        ("Жила", "cp1251", False),
    ],
)
def test_ids_in_a_code_page_open_and_export_byte_for_byte(id_, encoding, shown, town, tmp_path):
    clean, network = score(town), tmp_path / "town.inp"
    original = network.read_text().replace("P3", id_).encode(encoding)
    network.write_bytes(original)
    assert score(town) == clean
    problem = wdsenv.load_problem(town)
    assert (id_ in problem.network.link_ids) == shown
    export(problem, X, tmp_path / "design.inp")
    assert (tmp_path / "design.inp").read_bytes() == original
    for spelling in (id_, id_.encode(encoding).decode("latin-1")):  # the second is a stored one
        group = {"ids": [spelling], "catalog": "sizes.csv"}
        one_pipe = wdsenv.load_problem(town, changes={"pipes": [group]})
        assert one_pipe.encode({"pipes": {spelling: {"diameter_mm": 100}}}).tolist() == [0]


def test_a_catalogue_in_a_workbook(town, tmp_path):
    clean, book = score(town), openpyxl.Workbook()
    _, *rows = csv.reader((tmp_path / "sizes.csv").read_text().splitlines())
    for row in [["Diameter", "Cost"], *([f"{size} mm", f"{cost} €/m"] for size, cost in rows)]:
        book.active.append(row)
    book.save(tmp_path / "sizes.xlsx")
    town.write_text(town.read_text().replace(".csv", ".xlsx"))
    assert score(town) == clean


def test_keywords_in_capitals(town):
    clean = score(town)
    town.write_text(
        town.read_text().upper().replace("TOWN.INP", "town.inp").replace("SIZES.CSV", "sizes.csv")
    )
    assert score(town) == clean
    problem = wdsenv.load_problem(town)
    assert problem.objective_names == ["cost", "network_resilience"]
    assert problem.encode({"Pipes": {"P1": {"Action": "SIZE", "Diameter_MM": 100}}})[0] == 0
    with pytest.raises(wdsenv.InputError, match="unknown pipe 'p1'"):
        problem.encode({"pipes": {"p1": {"diameter_mm": 100}}})


def test_a_roughness_column_may_state_its_unit(town):
    sizes = "diameter_mm,cost_per_m,Roughness (C)\n100,1,90\n200,2,140\n"
    (town.parent / "sizes.csv").write_text(sizes)
    problem = wdsenv.load_problem(town)
    assert designed(problem, [0] * 5).row("PIPES", "P1").tokens[4:6] == ["100", "90"]
