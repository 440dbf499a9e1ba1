"""Code pages, units in tables, and keywords in any letter case."""

from typing import Literal

import pytest

from wdsenv import InputError
from wdsenv.codepages import compact_encoding, encoding_of, respelled
from wdsenv.errors import keyword
from wdsenv.files import decode, decode_network
from wdsenv.schema import Id, Spec, lower_keys, validate
from wdsenv.tables import read_columns


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("あ点 12 20", "cp932"),
        ("配水池 ポンプ場 ;第１号 ｱ", "cp932"),
        ("ポンプ1", "cp932"),
        ("节点1 管道2 水池 泵站", "gbk"),
        ("管道1", "gbk"),
        ("배수지 가압장 관로1 ;정수장에서", "cp949"),
        ("節點1 配水池 加壓站", "cp950"),
        ("Château Straße Größe ÄÖ 20°C Mary\u2019s ÉTÉ São João ±½", "cp1252"),
        ("20°C", "cp1252"),
        ("CONCEIÇÃO ESTAÇÕES", "cp1252"),
    ],
)
def test_a_code_page_is_recognised(text, encoding):
    data = f"[JUNCTIONS]\n{text}\n".encode(encoding)
    assert (encoding_of(data), decode(data)) == (encoding, f"[JUNCTIONS]\n{text}\n")
    assert len(text.encode(compact_encoding(text))) <= len(text.encode(encoding))


@pytest.mark.parametrize(
    ("id_", "encoding"), [("Узел", "cp1251"), ("Łódź", "cp1250"), ("あ", "cp932"), ("管道", "gbk")]
)
def test_an_id_keeps_its_bytes_and_is_found_by_any_spelling(id_, encoding):
    data = f"{id_} 12".encode(encoding)
    shown = decode_network(data).split(" ")[0]
    assert shown.encode(encoding_of(data)) == id_.encode(encoding)
    for spelling in (id_, id_.encode(encoding).decode("latin-1")):
        document = {"pipes": {spelling: {"ids": [spelling, "é", 1]}}}
        expected = {"pipes": {shown: {"ids": [shown, "é", 1]}}}
        assert respelled(document, data) == expected


def test_no_break_spaces_of_a_western_file_separate():
    assert decode_network("Château\u00a0\u00a012".encode("cp1252")) == "Château  12"


@pytest.mark.parametrize(
    "text",
    [
        "Diameter,Cost\nmm,EUR/m\n101.6,20\n203.2,45.5\n",
        'Diameter;Unit price\n4";6,096 $/ft\n20,32 cm;€ 45,50 per metre\n',
        "diameter_mm,cost_per_m\n(mm),($/m)\n101.6 mm,USD 20\n8 in,45.5 €/m\n",
        "Pipe diameter in m,COST (USD/m),Cost\n0.1016,20,1\n0.2032,45.5,2\n",
        "Diameter (m),diameter_mm,price per m,cost_per_m\n1,101.6,1,20\n2,203.2,2,45.5\n",
    ],
)
def test_a_unit_may_stand_in_a_heading_a_row_or_a_cell(text):
    table = read_columns(text.encode(), "c.csv", ["diameter_mm", "cost_per_m"], ["roughness"])
    assert table == {"diameter_mm": [101.6, 203.2], "cost_per_m": [20, 45.5]}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("100 mm,1\n150,2", "line 3: diameter_mm '150' has no unit"),
        ("100 mm,1\n150 kg,2", "line 3: diameter_mm '150 kg' is in a unit that does not fit"),
        ("100 mm,1\n100-150 mm,2", "line 3: diameter_mm must be a number"),
        ("100 mm,1\n1 1/2 in,2", "line 3: diameter_mm"),
        ("100 mm,-1", "line 2: cost_per_m must be a number of 0 or more"),
        ("100 mm,2k", "line 2: cost_per_m '2k' is in a unit that does not fit"),
    ],
)
def test_a_doubtful_cell_is_refused(rows, message):
    with pytest.raises(InputError, match=f"^c.csv: {message}"):
        read_columns(
            f"diameter,cost_per_m\n{rows}".encode(), "c.csv", ["diameter_mm", "cost_per_m"]
        )


def test_keywords_may_be_in_any_case_and_ids_keep_theirs():
    class Table(Spec):
        length_m: float
        actions: list[Literal["size", "omit"]]
        breaks: Literal["all"] | list[Id]
        limits: dict[str, float | Literal["none"]]

    given = {"LENGTH_FT": 10, "Actions": ["Size"], "breaks": ["ALL"], "limits": {"J1": "None"}}
    assert dict(validate(Table, given)) == {
        "length_m": 3.048,
        "actions": ["size"],
        "breaks": ["ALL"],
        "limits": {"J1": "none"},
    }
    assert validate(Table, given | {"breaks": "ALL"}).breaks == "all"
    assert keyword("objective", "Cost", ["age", "cost"]) == "cost"
    with pytest.raises(InputError, match="pipes is given twice"):
        lower_keys({"Pipes": {}, "PIPES": {}})
