"""The readers on small files: every layout, as people save them, and damaged."""

import gzip
import re
import tracemalloc

import numpy as np
import pytest
from samples import SAMPLES

import jaxperm as jp
from jaxperm.io import InputError, read
from jaxperm.io.text import _source

pytestmark = pytest.mark.filterwarnings("error::jaxperm.io.InputWarning")

SQUARE = SAMPLES["square.tsp"][0]
SAVED = {
    "as is": str.encode,
    "mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda t: t.replace("\n", "\r").encode(),
    "gzip": lambda t: gzip.compress(t.encode()),
    "lower case": lambda t: t.lower().encode(),
    "blank rows": lambda t: ("\n" + t.replace("\n", " \n\n")).encode(),
    "title": lambda t: ("Depot plan, spring\n\n" + t).encode(),
    "decimal commas": lambda t: (
        t.replace(",", ";").replace(".", ",").replace("jobs;", "jobs,").encode()
    ),
    "tabs": lambda t: (
        t.replace(",", "\t") if t.count(",") > 5 else re.sub(r"(\d) ", "\\1\t", t)
    ).encode(),
}


def identity_cost(problem):
    return problem.exact(np.arange(problem.n))


@pytest.mark.parametrize("way", SAVED)
def test_saved_in_other_ways(way, save):
    for name, (text, cost) in SAMPLES.items():
        problem = read(save(SAVED[way](text), name))
        assert identity_cost(problem) == cost, name
        assert "Café" not in text or problem.labels.items[0].lower() == "café"


@pytest.mark.parametrize("half", ["UPPER", "LOWER"])
@pytest.mark.parametrize("diagonal", ["", "_DIAG"])
@pytest.mark.parametrize("way", ["ROW", "COL"])
def test_matrix_layouts(half, diagonal, way, save):
    matrix = [[0 if i == j else 10 * min(i, j) + max(i, j) for j in range(5)] for i in range(5)]
    cells = [(i, j) if way == "ROW" else (j, i) for i in range(5) for j in range(5)]
    listed = [
        matrix[i][j]
        for i, j in cells
        if (bool(diagonal) if i == j else (i < j) == (half == "UPPER"))
    ]
    header = f"DIMENSION:5\nEDGE_WEIGHT_TYPE:EXPLICIT\nEDGE_WEIGHT_FORMAT:{half}{diagonal}_{way}\n"
    assert (
        read(save(f"{header}EDGE_WEIGHT_SECTION\n{' '.join(map(str, listed))}")).matrix.tolist()
        == matrix
    )


@pytest.mark.parametrize(
    "text, cost, labels",
    [
        ("0,0\n3,0\n3,4\n", 12, (1, 2, 3)),
        ("0 0\n3 0\n3 4\n", 12, (1, 2, 3)),
        ("a,0,0\nb,3,0\nc,3,4\n", 12, tuple("abc")),
        ("1,0,0\n2,3,0\n3,3,4\n4,0,4\n", 14, tuple("1234")),
        ('Y (m);note;X (m);City\n0;;0;"a;b"\n0;ok;1.000,5;c\n', 2001, ("a;b", "c")),
        ('"x","y"\n"0","0"\n"0","2"\n', 4, (1, 2)),
        (",CAFÉ,B\nCafe\u0301,0,1\nb,2,0\n", 3, ("Café", "b")),
        ("sep=|\nx|y|z\n0|0|0\n1|2|2\n", 6, (1, 2)),
        ('name,x,y\na,"1,200.5",0\nb,−0.5,0\n', 2402, tuple("ab")),
        ("Longitude,Latitude\n0,0\n0,90\n", pytest.approx(20015.114), (1, 2)),
        ("0,1,2\n3,0,4\n5,6,0\n", 10, (1, 2, 3)),
        ("0 1 2\n3 0 4\n5 6 0\n", 10, (1, 2, 3)),
        ("a,b,c\n0,1,2\n3,0,4\n5,6,0\n", 10, tuple("abc")),
        ("a,,1,2\nb,3,-,4\nc,5,6,\n", 10, tuple("abc")),
        (",7,8,9\n7,0,1,2\n8,3,0,4\n9,5,6,0\n", 10, tuple("789")),
        ("km,z,x,y\nx,2,0,1\ny,4,3,0\nz,0,5,6\n", 10, tuple("xyz")),
    ],
)
def test_sheets(text, cost, labels, save):
    problem = read(save(text, "sheet.csv"))
    assert (identity_cost(problem), problem.labels.items) == (cost, labels)


@pytest.mark.parametrize(
    "text, line, cause",
    [
        ("", 1, "empty"),
        ("Dear reader,\nhello\n", 1, "not recognised"),
        (SQUARE.replace("4 0.5 40\n", ""), 8, "DIMENSION is 4, but NODE_COORD_SECTION has 3"),
        (SQUARE.replace(": 4", ": 3"), 9, "DIMENSION is 3"),
        (SQUARE.replace(": 4", ": 1000000000"), 3, "above the limit"),
        (SQUARE.replace("30.5 40", "nan 40"), 8, "'nan' is not a finite number"),
        (SQUARE.replace("30.5 40", "1e999 40"), 8, "too large"),
        (SQUARE.replace("30.5 40", "30.5"), 8, "a node and 2 coordinates"),
        (SQUARE.replace("3 30.5", "2 30.5"), 8, "listed before"),
        (SQUARE.replace("EUC_2D", "XRAY1"), 4, "not supported"),
        (SQUARE.replace(": TSP", ": HCP"), 2, "TYPE is 'HCP'"),
        (SQUARE.replace("EOF", "EDGE_DATA_SECTION"), 10, "not a supported section"),
        (SQUARE + SQUARE, 11, "after EOF"),
        (SAMPLES["three.atsp"][0].replace(" 6 ", " "), 9, "needs 9 numbers, but there are 8"),
        ("2\n0 1\n1 0\n0 1\n1 x\n", 5, "'x' is not"),
        ("900000\n1 2 3\n", 1, "above the limit"),
        ("2 2\n0 3 1 1\n0 1 1\n", 3, "needs 8 numbers"),
        ("2 2\n0 3 1 1\n0 1 1 -4\n", 3, "-4 is negative"),
        ("2 2\n0 3 1 1\n0 1 0 4\n", 3, "each machine once"),
        ("2 2\n0 3\n1 1\n0 1\n1 3\n# \n".replace("0 3\n", "0\n3\n"), 1, "two formats.*--format"),
        ("x,y\n1,2\n3,\n4,5\n", 3, "missing"),
        ("x,y\n1,2\n3,inf\n", 3, "finite"),
        ("name,x,y\na,1,2\nb,3,5,4\n", 3, "4 cells"),
        ("x;y\n1,250;2\n3;4\n", 2, "--decimal"),
        ("x;y\n1,5;2\n3.25;4\n", 3, "decimal mark"),
        ("lat,lon\n10,20\n120,30\n", 3, "120 is not a latitude"),
        ("name,x,y\na,1,2\nb,3,4\nTotal,4,6\n", 4, "row of sums"),
        ("name,x,y\nКиїв,0,0\n".encode("cp1251"), 2, "--encoding"),
        ("x,y,lat,lon\n1,2,3,4\n", 1, "--format"),
        ("1,2\n3,4\n", 1, "points and a matrix"),
        (",a,b,c\na,0,1,2\nb,1,0\nc,2,1,0\n", 3, "missing"),
        (",a,b,c,d\na,0,1,2,3\nb,1,0,2,3\n", 3, "needs 4 rows"),
        ("job,p,due,importance\na,1,2,3\n", 1, "call it weight"),
    ],
)
def test_faults_name_the_line_and_cause(text, line, cause, save):
    with pytest.raises(InputError, match=rf"^[^\n]*input.txt:{line}: [^\n]*{cause}[^\n]*$"):
        read(save(text))


def test_options_settle_doubts(save):
    assert identity_cost(read(save("x;y\n1,250;0\n0;0\n"), decimal=",")) == 2.5
    assert identity_cost(read(save("1,2\n3,4\n"), format="matrix")) == 5
    assert read(save("name,x,y\nКиїв,0,0\n".encode("cp1251")), encoding="cp1251").labels.items == (
        "Київ",
    )
    flow = save(SAMPLES["flow.txt"][0])
    assert isinstance(read(flow, format="jobshop"), jp.problems.JobShop)
    assert identity_cost(read(flow, objective="flowtime")) == 20
    path = read(save(SAMPLES["points.csv"][0]), start="Pier", end="Café")
    assert path.labels.decode(path.repair([0, 1, 2, 3])) == ["Pier", "Mill", "Barn", "Café"]
    with pytest.raises(InputError, match="LOLIB, a QAPLIB file cut short"):
        read(save("2\n0 1\n1 0\n", "half.dat"))


def test_several_instances(save):
    path = save(
        "Prose with 2 numbers.\n"
        + "".join(
            f"+++\ninstance {name}\n+++\nA 1x1 shop\n1 1\n0 {t}\n"
            for name, t in (("one", 5), ("Two", 7))
        )
    )
    assert jp.io.instances(path) == ["one", "Two"]
    assert [identity_cost(read(path, instance=i)) for i in (1, "two", "2")] == [5, 7, 7]
    for wanted in (None, 3):
        with pytest.raises(InputError, match="--instance: 1 one, 2 Two"):
            read(path, instance=wanted)


def test_size_limit_covers_decompressed_data(save, monkeypatch):
    monkeypatch.setattr(_source, "MAX_BYTES", 2**20)
    for content in (b"0 " * 2**20, gzip.compress(b"0 " * 2**24)):
        with pytest.raises(InputError, match="limit of 1 MB"):
            read(save(content))


def test_a_boastful_header_allocates_nothing(save):
    tracemalloc.start()
    for text in (
        SQUARE.replace(": 4", ": 999999"),
        SAMPLES["three.atsp"][0].replace(": 3", ": 5999"),
        "5999\n1 2\n",
    ):
        with pytest.raises(InputError):
            read(save(text))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * 2**20
