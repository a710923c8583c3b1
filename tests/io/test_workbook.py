import sys
import zipfile

import numpy as np
import openpyxl
import pytest

import jaxperm as jp
from jaxperm.io import InputError, instances, read, write_solution
from jaxperm.io.text import _source

STOPS = [["Round 7"], [], [None, "name", "x", "y"], [None, "'=P", 0, 0], [None, "Q", 2.5, "6"]]


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_sheets_are_instances(workbook):
    path = workbook(
        Notes=[["Draft", 2]], Stops=STOPS, Roads=[[0, 1, None], [2, 0, 3], [4, "#N/A", 0]]
    )
    assert instances(path) == ["Notes", "Stops", "Roads"]
    with pytest.raises(InputError, match="2 instances.*--instance: 1 Notes, 2 Stops"):
        read(path)
    stops = read(path, instance=2)
    assert (stops.exact([0, 1]), stops.labels.items) == (13, ("'=P", "Q"))
    assert read(path, instance="roads").exact([[0, 1, 2], [0, 2, 1]]).tolist() == [8, np.inf]
    assert read(workbook(Notes=[["Draft", 2]], Stops=STOPS)).labels.items == stops.labels.items


def test_a_formula_without_its_value_is_no_missing_road(workbook):
    with pytest.raises(InputError, match=":2: '=B1' .*never worked out"):
        read(workbook(Roads=[[0, 1, 2], ["=B1", 0, 3], [2, 3, 0]]), format="matrix")


def test_limits_hold_once_unpacked(workbook, monkeypatch, tmp_path):
    monkeypatch.setattr(_source, "MAX_BYTES", 2**17)
    path = workbook(Wide=[["n" * 30_000, k, k] for k in range(9)])
    assert path.stat().st_size < 2**14
    with pytest.raises(InputError, match="unpacked, it holds more than the limit"):
        read(path)
    with zipfile.ZipFile(workbook(Stops=STOPS)) as plain:
        parts = {name: plain.read(name) for name in plain.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = b'<!DOCTYPE a [<!ENTITY b "c">]>' + parts[sheet]
    with zipfile.ZipFile(path := tmp_path / "entities.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_the_error_names_the_extra(workbook, monkeypatch):
    path = workbook(Stops=STOPS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"jaxperm\[excel\]"):
        read(path)


def test_written_names_are_text(tmp_path):
    tsp = jp.problems.TSP(np.ones((2, 2)), labels=["=1+1", "007"])
    write_solution(tmp_path / "out.xlsx", tsp, [1, 0])
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert list(sheet.values) == [("order", "name", "id"), (1, "007", 2), (2, "=1+1", 1)]
    assert sheet["B3"].data_type == "s"
