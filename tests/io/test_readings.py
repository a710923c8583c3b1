"""Files as people and tools write them: each is read rightly, or refused with what decides."""

import re
import warnings

import numpy as np
import pytest

from jaxperm.io import InputError, InputWarning, instances, read
from jaxperm.io.text import _delimited
from jaxperm.problems import QAP, FlowShop, JobShop, LinearOrdering

INF = np.inf
POINTS = [[20, 11], [25, 11], [25, 23], [20, 23]]
BODY = "20,11\n25,11\n25,23\n20,23\n"
NAMED = "P,20,11\nQ,25,11\nR,25,23\nS,20,23\n"
ROADS = [[0, 3, 8, 7], [3, 0, 5, 12], [8, 5, 0, 4], [7, 12, 4, 0]]
GAPPED = [[0, 3, INF, 7], [3, 0, 5, 12], [INF, 5, 0, 4], [7, 12, 4, 0]]
TSPLIB = (
    "TYPE: TSP\nDIMENSION: 3\n{}EDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 0 0\n2 6 0\n3 6 8\n"
)


@pytest.fixture
def load(save):
    """Read a text with no warning. If a `refusal` is given, it needs the options in that."""

    def call(text, refusal=None, name="input.txt", **options):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            if refusal is not None:
                with pytest.raises(InputError, match=refusal[0]):
                    read(save(text, name), **options)
                options |= refusal[1]
            return read(save(text, name), **options)

    return call


def lengths(tsp):
    assert tsp.closed
    return [[tsp.legs([i, j])[0] for j in range(tsp.n)] for i in range(tsp.n)]


@pytest.mark.parametrize(
    "text, refusal",
    [
        ("0,1\n" + BODY, ("--no-header", {"header": True})),
        (",0,1\n5,20,11\n9,25,11\n2,25,23\n4,20,23\n", None),
        ("0,1,2\n" + NAMED, None),
        ("4\n" + BODY, None),
        ("4\n" + BODY.replace(",", " "), None),
        ("4\n1 20 11\n2 25 11\n3 25 23\n4 20 23\n", None),
        ("Stops\n4\n" + NAMED.replace(",", " "), None),
        ("4\nname,x,y\n" + NAMED, None),
        ("name,x,y\n,km,km\n" + NAMED, None),
        ("name,x,y\n-,-,-\n" + NAMED, None),
        ("name,x,y\n-,[m],[m]\n" + NAMED, None),
        ("name,x,y\n,Ellen,Ellen\n" + NAMED, None),
        ("name,x,y\n,km,m\n" + NAMED.replace("11", "11000").replace("23", "23000"), None),
        ("name,x (km),y (m)\n" + NAMED.replace("11", "11000").replace("23", "23000"), None),
        ("name,x,y\n" + NAMED.replace("Q", '"# 4 Dock Road"'), None),
        ("name,x,y\n" + NAMED.replace("Q", "# 1 Main St"), None),
        ("name,x,y\n" + NAMED.replace("Q", '"Dock Road\n4, Leith"'), None),
        (
            "name,x,y\n"
            + NAMED.replace(",2", "; gate,2", 1).replace("\nQ", "\nQ; a").replace("\nR", "\nR; b"),
            None,
        ),
        ("Here:\n```csv\nname,x,y\n" + NAMED + "```\nThat is all 4.\n", None),
        (
            "Stops\n\n| name | **x** | y |\n|:--|--:|---|\n"
            + re.sub(r"(?m)^(?=.)|,|(?<=\d)$", " | ", NAMED)
            + "\nBye",
            None,
        ),
        ("name|x|y\n-|-|-\n" + NAMED.replace(",", "|"), None),
        ("x,y\n" + BODY.replace("20", "２０").replace("23", "２３．０"), None),
        ("x，y\n" + BODY.replace(",", "，").replace("1", "１"), None),
        ("# y x\n11 20\n11 25\n23 25\n23 20\n", None),
        ('"x" "y"\n"1" 20 11\n"2" 25 11\n"3" 25 23\n"4" 20 23\n', None),
        ("20,11,P\n25,11,Q\n25,23,R\n20,23,S\n", None),
        ("depot,20,11\n1,25,11\n2,25,23\n3,20,23\n", None),
    ],
)
def test_points(text, refusal, load):
    assert load(text, refusal).coordinates.tolist() == POINTS


def test_a_first_row_in_doubt(load):
    assert load("0,1\n" + BODY, header=False).n == 5
    assert load("0,1\n" + BODY, header=True).n == 4
    assert load("0,1\n2,3\n4,1\n", ("--header", {"header": False})).n == 3
    assert (
        load("4 2\n" + BODY.replace(",", " "), ("--header", {"header": False}), format="points").n
        == 5
    )


def test_degrees(load):
    bare = "47.2,11.4\n48.1,16.3\n47.8,13.0\n"
    assert load(bare, ("--format latlon", {"format": "points"})).metric == "euclidean"
    for text, options in (
        (bare, {"format": "latlon"}),
        ("# lat,lon\n" + bare, {}),
        ("x,y\n11.4,47.2\n16.3,48.1\n13.0,47.8\n", {"format": "latlon"}),
        ("y,x\n" + bare, {"format": "latlon"}),
        ("name;lat;lon\nA;47,200;11,400\nB;48,100;16,300\nC;47,800;13,000\n", {}),
        ("lat,lon\n°N,°E\n" + bare, {}),
        ("11.4,47.2\n16.3,48.1\n13.0,47.8\n", {"columns": "lon=1,lat=2"}),
        ("Län;Øst;Nord\nA;11,4;47,2\nB;16,3;48,1\nC;13;47,8\n", {"columns": "lat=nord,lon=Øst"}),
        ("0,1\n" + bare, {"columns": {"latitude": 0, "lng": 1}}),
        ('id,gps\n1,"47.2, 11.4"\n2,"(48.1,16.3)"\n3,47.8 13\n', {"columns": "latlon=gps"}),
        (
            "id;wkt\n1;POINT (11.4 47.2)\n2;POINT (16.3 48.1)\n3;POINT (13 47.8)\n",
            {"columns": "lonlat=wkt"},
        ),
    ):
        tsp = load(text, **options)
        assert tsp.metric == "haversine"
        assert tsp.coordinates.tolist() == [[47.2, 11.4], [48.1, 16.3], [47.8, 13.0]]


@pytest.mark.parametrize(
    "text, refusal",
    [
        ("0,1,2,3\n0,3,8,7\n3,0,5,12\n8,5,0,4\n7,12,4,0\n", None),
        ("0,0,3,8,7\n1,3,0,5,12\n2,8,5,0,4\n3,7,12,4,0\n", None),
        ("71,30,45,9\n0,3,8,7\n3,0,5,12\n8,5,0,4\n7,12,4,0\n", None),
        (",p,q,r,s\n0,0,3,8,7\n1,3,0,5,12\n2,8,5,0,4\n3,7,12,4,0\n", None),
        (",V1,V2,V3,V4\np,0,3,8,7\nq,3,0,5,12\nr,8,5,0,4\ns,7,12,4,0\n", None),
        ("p q r s\np 0 3 8 7\nq 3 0 5 12\nr 8 5 0 4\ns 7 12 4 0\n", None),
        ("d,p,x,y\n0,3,8,7\n3,0,5,12\n8,5,0,4\n7,12,4,0\n", None),
        (",p,q,r,s\n,km,km,km,km\np,0,3,8,7\nq,3,0,5,12\nr,8,5,0,4\ns,7,12,4,0\n", None),
        (",3,8,7\n3,,5,12\n8,5,,4\n7,12,4,\n", ("--header", {"header": False})),
        ("4\n0 3 8 7\n3 0 5 12\n8 5 0 4\n7 12 4 0\n", ("--format lolib", {"format": "matrix"})),
        (",p,q,r,s\np,0,,,\nq,3,0,,\nr,8,5,0,\ns,7,12,4,0\n", None),
        (",p,q,r,s\np,,,,\nq,3,,,\nr,8,5,,\ns,7,12,4,\n", None),
        (",p,q,r,s\np,-,3,8,7\nq,,-,5,12\nr,,,-,4\ns,,,,-\n", None),
        (",p,q,r,s\np,0,3,8,7\nq,0,0,5,12\nr,0,0,0,4\ns,0,0,0,0\n", None),
        ("0 0 0 0\n3 0 0 0\n8 5 0 0\n7 12 4 0\n", None),
        ("0\n3 0\n8 5 0\n7 12 4 0\n", None),
        ("3\n8,5\n7,12,4\n", None),
        ("4\n3\n8 5\n7 12 4\n", None),
        ("0 3 8 7\n0 5 12\n0 4\n0\n", None),
        ("3,8,7\n5,12\n4\n", None),
        ("0,1,2,3\n,,,\n3,,,\n8,5,,\n7,12,4,\n", None),
        ("p q r s\n0 nan nan nan\n3 0 nan nan\n8 5 0 nan\n7 12 4 0\n", None),
        (",3,8,7\n,,5,12\n,,,4\n,,,\n", None),
        ("4\np\nq 3\nr 8 5\ns 7 12 4\n", None),
        (",p,q,r\nq,3\nr,8,5\ns,7,12,4\n", None),
        (",q,r,s\np,3,8,7\nq,,5,12\nr,,,4\n", None),
        ("from,to,km\np,q,3\np,r,8\np,s,7\nq,r,5\ns,q,12\nr,s,4\n", None),
        (",source,target,Kosten\n0,2,1,3\n1,1,3,8\n2,1,4,7\n3,2,3,5\n4,4,2,12\n5,3,4,4\n", None),
        (
            "from,to,km,min\np,q,3,1\np,r,8,1\np,s,7,1\nq,r,5,1\ns,q,12,1\nr,s,4,1\n",
            ("--columns length", {"columns": "length=km"}),
        ),
        ("from,to,km\np,q,3\np,r,8\np,s,7\nq,r,5\ns,q,12\nr,s,4\nTotal,,39\n", None),
        ("0,3,8,7,p\n3,0,5,12,q\n8,5,0,4,r\n7,12,4,0,s\n", None),
        ("p,q,r,s,town\n0,3,8,7,p\n3,0,5,12,q\n8,5,0,4,r\n7,12,4,0,s\n", None),
        ("0,3,8,7\n3,0,5,12\n8,5,0,4\n7,12,4,0\np,q,r,s\n", None),
        (",P.,q,r,s\np,0,3,8,7\nq,3,0,5,12\nr,8,5,0,4\ns,7,12,4,0\n", None),
        ("4 6\n0 1 3\n0 2 8\n0 3 7\n1 2 5\n3 1 12\n2 3 4\n", None),
    ],
)
def test_matrices_and_edges(text, refusal, load):
    assert lengths(load(text, refusal)) == ROADS


@pytest.mark.parametrize(
    "mark",
    [
        "inf",
        "Infinity",
        "",
        "null",
        "NA",
        "NaN",
        "#N/A",
        "-",
        2**31 - 1,
        2**63 - 1,
        "1.7976931348623157E308",
    ],
)
def test_missing_roads(mark, load):
    rows = f"0,3,{mark},7\n3,0,5,12\n{mark},5,0,4\n7,12,4,0\n"
    assert lengths(load(rows)) == lengths(load("p,q,r,s\n" + rows)) == GAPPED
    edges = f"from,to,length\np,q,3\np,r,{mark}\np,s,7\nq,r,5\ns,q,12\nr,s,4\n"
    assert lengths(load(edges)) == GAPPED
    head = "DIMENSION: 4\nEDGE_WEIGHT_TYPE: EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\n"
    assert (
        lengths(load(f"{head}EDGE_WEIGHT_SECTION\n3 {str(mark).lstrip('#') or 'inf'} 7\n5 12\n4\n"))
        == GAPPED
    )


@pytest.mark.parametrize("mark", [-1, 0])
def test_a_number_that_may_be_a_mark(mark, load):
    rows = f"0,3,{mark},7\n3,0,5,12\n{mark}.0,5,0,4\n7,12,4,0\n"
    assert lengths(load(rows, (f"--missing {mark}", {"missing": "inf"})))[0][2] == mark
    assert lengths(load(rows, missing=mark)) == lengths(load(rows, missing=str(mark))) == GAPPED


def test_one_way(load):
    edges = "from,to,length\np,q,1\nq,r,2\nr,p,3\n"
    assert lengths(load(edges, directed=True)) == [[0, 1, INF], [INF, 0, 2], [3, INF, 0]]
    assert lengths(
        load(edges + "q,p,5\nr,q,6\n", ("given once.*--directed", {"directed": False}))
    ) == [
        [0, 1, 3],
        [5, 0, 2],
        [3, 6, 0],
    ]
    assert lengths(load("0,1,2\n,0,3\n,,0\n", directed=True))[2] == [INF, INF, 0]


@pytest.mark.parametrize(
    "text, refusal, options",
    [
        ("3 2\n5 1\n2 7\n4 3\n", None, {"format": "flowshop"}),
        ("3 2\n5 2 4\n1 7 3\n", None, {"format": "flowshop"}),
        ("3 2 9981 14 12\n5 2 4\n1 7 3\n", None, {}),
        ("3 2\n5 2 4 1\n7 3\n", ("--rows jobs", {"rows": "machines"}), {"format": "flowshop"}),
        ("3 2\n5 1 2 7\n4 3\n", None, {"format": "flowshop", "rows": "jobs"}),
        ("2 3\n5 2 4\n1 7 3\n", None, {"rows": "machines"}),
        ("job,M1,M2\na,5,1\nb,2,7\nc,4,3\n", None, {"format": "flowshop"}),
        (",a,b,c\nM1,5,2,4\nM2,1,7,3\n", None, {"format": "flowshop"}),
        ("5,1\n2,7\n4,3\n", ("--rows machines", {"rows": "jobs"}), {"format": "flowshop"}),
    ],
)
def test_flow_shops(text, refusal, options, load):
    shop = load(text, refusal, **options)
    assert isinstance(shop, FlowShop) and shop.times.tolist() == [[5, 1], [2, 7], [4, 3]]


def test_job_shops_in_blocks(load):
    times, machines = "5 1 6\n2 7 8\n4 3 9\n", "2 1 3\n1 3 2\n3 2 1\n"
    pairs = load("3 3\n1 5 0 1 2 6\n0 2 2 7 1 8\n2 4 1 3 0 9\n")
    titled = f"Nb of jobs, Nb of Machines, Time seed\n3 3 77\nTimes\n{times}Machines\n{machines}"
    for shop in (
        load(titled),
        load(titled + titled, instance=2),
        load(f"3 3\n{times}{machines}", ("--format qaplib", {"format": "jobshop"})),
        load(f"3 3\n{machines}{times}", format="jobshop"),
    ):
        assert isinstance(shop, JobShop) and shop.digest() == pairs.digest()
    assert isinstance(load(f"3 3\n{times}{machines}", format="qaplib"), QAP)
    assert load("2 3\n5 1 6\n2 7 8\n2 1 3\n1 3 2\n").times.shape == (2, 3)
    square = load("3 3\n" + times, ("--rows jobs", {"rows": "machines"}), format="flowshop")
    assert square.times[0].tolist() == [5, 2, 4]


def test_weighted_tardiness(load, save):
    first, second = (
        "31 12 50 8 77\n1 9 4 10 2\n40 0 95 60 170\n",
        "9 9 9 9 90\n1 2 3 4 5\n5 6 7 8 99\n",
    )
    wrapped = re.sub(r"((\d+\s){7})", r"\1\n", (first + second).replace("\n", " "))
    assert instances(save(wrapped, "wt5.txt")) == ["wt5_1", "wt5_2"]
    for jobs in (load(wrapped, name="wt5.txt", instance=1), load(wrapped, instance=1), load(first)):
        assert [jobs.processing[4], jobs.weight[4], jobs.due[4]] == [77, 2, 170]
    with pytest.raises(InputError, match="needs 30 numbers, but there are 29"):
        load(wrapped.replace(" 99", ""), name="wt5.txt")


def test_one_matrix_after_a_count(load):
    text = "3\n0 4 2\n1 0 7\n6 3 0\n"
    assert isinstance(load(text, ("--format matrix", {"format": "lolib"})), LinearOrdering)
    assert isinstance(load(text, name="a.lop"), LinearOrdering)
    assert lengths(load(text, format="matrix"))[1] == [1, 0, 7]


def test_qap_with_spare_locations_and_pins(load):
    text = "2 3\n0 5\n1 0\n0 1 9\n1 0 4\n9 4 0\n"
    qap = load(text, pinned={"2": "1"})
    assert (qap.facilities, qap.n, qap.exact([2, 0, 1]), qap.repair([0, 1, 2])[1]) == (2, 3, 54, 0)
    with pytest.raises(InputError, match="no facilities are called '3'"):
        load(text, pinned={"3": "1"})


def test_tsplib_keywords(load, save):
    assert load(TSPLIB.format("SALESMEN: 1\nCOMMENT: max\nBEST_KNOWN: 24\n")).n == 3
    with pytest.warns(InputWarning, match="FLAVOUR is not a known keyword"):
        read(save(TSPLIB.format("FLAVOUR: mint\n")))
    with pytest.warns(InputWarning, match="rounds each edge"):
        close = read(save(TSPLIB.format("").replace(" 6", " 0.2").replace(" 8", " 0.3")))
    assert close.exact([0, 1, 2]) == 0
    assert load(TSPLIB.format("") + "FIXED_EDGES :\n1 3\n-1\n")._fixed_edges() == [(0, 2), (2, 0)]


@pytest.mark.parametrize(
    "text, options, cause",
    [
        ('x,y,name\n1,2,P\n3,4,"Q\n5,6,R\n', {}, ":3: a quote is opened"),
        ('name,x,y\n"P,1,2\n"Q,3,4\nR,5,6\n', {}, ":2: a quote is opened"),
        (TSPLIB.format("SALESMEN: 3\n"), {}, ":3: SALESMEN changes the problem"),
        (TSPLIB.format("CAPACITY 30\n"), {}, ":3: CAPACITY changes the problem"),
        ("Ort;Nord;Øst\nA;1;2\nB;3;4\n", {}, "'Ort', 'Nord', 'Øst'.*--columns"),
        ("Ort;Nord;Øst\nA;1;2\nB;3;4\n", {"columns": "x=Nord,y=Vest"}, "y=Vest.*'Ort', 'Nord'"),
        ("5\n" + BODY, {}, ":1: the count is 5, but 4 follow"),
        ("3 2\n5 1\n2 7\n4 3\n", {}, "--format points or --format flowshop"),
        ("4,5,6\n7,8,9\n1,2,3\n9,9,2\n", {}, "--format points or --format jobs"),
        ("0,3,8,7\n3,0,5,12\n8,5,0,4\n7,12", {}, ":4: a number is missing"),
        ("0,1,1e20\n1,0,2\n3,2,0\n", {}, "too large.*--missing"),
        ("from,to,km\np,q,1\nq,r", {}, ":3: a number is missing"),
        ("from,to,km\np,q,shut\nq,r,1\n", {}, ":2: 'shut' is not a finite number"),
        ("name,x,y\n" + NAMED + "# T,9,9\n", {}, ":6: this row starts with #"),
        ("name,x,y\n,Ellen,Fuss\n" + NAMED, {}, ":2: .*must be one unit"),
        ("p q 3\np r 8\nq r 5\np q 9\n", {}, ":4: .*two lengths"),
        ("0,3,8,7\n3,0,5,0\n8,5,0,4\n7,12,4,0\n", {}, "--missing 0"),
        ("from,to,km\np,q,1\nq,p,2\nq,r,1\nr,s,1\ns,p,1\n", {}, ":4: .*--directed"),
        ("from,to,km\nBern,Thun,1\nThun,Chur,2\nChur,BERN,3\n", {}, ":4: 'BERN' looks like 'Bern'"),
        ("name,x,y\nSt. Gall,0,0\nb,1,1\nＳｔ Gall,0,4\n", {}, ":4: .* looks like 'St. Gall'"),
        ("job,machine,time\na,Saw,3\nb,saw,4\n", {}, ":3: 'saw' looks like 'Saw'"),
        ("job,task,machine,time\na,cut,M1,3\na,cut,M2,4\na,glue,M3,1\n", {}, "'cut' twice"),
        ("job,p,due,priority\na,1,2,1\nb,2,3,2\n", {}, "--columns weight="),
        ("job,p,due,priority\na,1,2,high\nb,2,3,low\n", {}, "'priority' would not be used"),
        (TSPLIB.format("TOLL: 5\n"), {}, ":3: TOLL changes the problem"),
        ("5\n", {}, "one column of numbers"),
        ("lat,lon\nrad,rad\n1,1\n", {}, "not radians"),
        ("x,y\n" + BODY, {"missing": -1}, "--missing is only for"),
        ("x,y\n" + BODY, {"pinned": {0: 1}}, "only a QAP"),
    ],
)
def test_refusals(text, options, cause, save):
    with pytest.raises(InputError, match=cause):
        read(save(text), **options)


@pytest.mark.parametrize(
    "heading, cells",
    [
        ("notes", ["fragile", "fragile", "", "ring twice"]),
        ("Anschrift", ["1 High St", "22 Low Rd", "3b Mill Lane", "Am Markt 4"]),
        ("Ruf", ["+41 31 555 01 01", "031 555 0102", "555-0103-99", "(031) 5550104"]),
        ("phone", ["5550101", "5550102", "5550103", "5550104"]),
        ("zip code", ["3011", "3012", "3600", "7000"]),
    ],
)
def test_notes_addresses_and_telephones_stop_nothing(heading, cells, load):
    rows = [f"{row},{cell}" for row, cell in zip(NAMED.split(), cells)]
    assert load("\n".join([f"name,x,y,{heading}", *rows])).coordinates.tolist() == POINTS
    jobs = [f"{row},{cell}" for row, cell in zip(["a,1,2", "b,2,3", "c,1,9", "d,4,4"], cells)]
    assert load("\n".join([f"job,p,due,{heading}", *jobs])).weight.tolist() == [1] * 4


def test_names_that_differ_in_a_number_are_two(load):
    names = ["1.1", "11", "A-1", "A-2", "B 1.5", "B 15", "-1", "C", "C+"]
    assert load("name,x,y\n" + "".join(f"{x},{k},0\n" for k, x in enumerate(names))).n == 9


@pytest.mark.parametrize("width, rows, limit", [(41, 41, 40), (2, 101, 100)])
def test_a_table_that_is_too_large_is_refused_before_it_has_cells(
    width, rows, limit, save, monkeypatch
):
    for name, value in {"MAX_MATRIX": 40, "MAX_ITEMS": 100, "Sheet": None}.items():
        monkeypatch.setattr(_delimited, name, value)
    with pytest.raises(InputError, match=f"is {rows}, above the limit of {limit}"):
        read(save(",".join(["x"] * width) + "\n" + (",".join(["7"] * width) + "\n") * rows))
