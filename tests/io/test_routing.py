import csv
import datetime
import json
import math
import warnings

import numpy as np
import openpyxl
import pytest
import reference_routes as plain
from samples import SAMPLES

import jaxperm as jp
from jaxperm.cli import main
from jaxperm.io import InputError, read, read_routes

VRP, SOLOMON, SOP = (SAMPLES[name][0] for name in ("fleet.vrp", "solomon.txt", "before.sop"))
STOPS = """Customer,X,Y,Quantity,Earliest,Latest,Service time (min)
Mill,30,0,2,8:00,9:30,10
Yard,0,0,,7:00,6 pm,
Pier,30,40,3,09:45:00,1:00 PM,0:15
Barn,0,40,4,,,5
"""


def test_every_published_solution_has_its_cost(data):
    for folder, suffix in (("cvrplib", ".vrp"), ("solomon", ".txt")):
        for row in csv.DictReader((data / folder / "best_known.csv").read_text().splitlines()):
            with warnings.catch_warnings(action="error"):
                vrp = read(data / folder / (row["name"] + suffix))
            length, faults = vrp.evaluate(read_routes(data / folder / f"{row['name']}.sol", vrp))
            assert (round(length, 2), faults) == (float(row["best_known"]), [])
    for row in csv.DictReader((data / "sop" / "optima.csv").read_text().splitlines()):
        sop = read(data / "sop" / f"{row['name']}.sop")
        precedes = np.asarray(sop.precedes)
        assert sop.n == int(row["dimension"]) == precedes[0].sum() + 1 == precedes[:, -1].sum() + 1


@pytest.mark.parametrize("metric", [None, "EUC_2D", "euclidean"])
@pytest.mark.parametrize("windows", [False, True])
def test_an_instance_is_written_and_read_back(metric, windows, tmp_path):
    given = plain.instance(7, 0, windows=windows, duration=True, vehicles=5, symmetric=False)
    vrp = plain.problem(given)
    if metric:
        vrp = jp.problems.VRP.from_coordinates(
            metric=metric, **{k: given[k] for k in given.keys() - {"matrix"}}
        )
    jp.io.write_vrp(tmp_path / "out.vrp", vrp)
    assert read(tmp_path / "out.vrp").digest() == vrp.digest()


@pytest.mark.parametrize("suffix", ["sol", "csv", "xlsx", "json", "tour", "sln", "out"])
def test_routes_are_written_and_read_back(suffix, save, tmp_path):
    vrp, path = read(save(VRP)), tmp_path / f"routes.{suffix}"
    jp.io.write_solution(path, vrp, [2, 1, 0])
    assert read_routes(path, vrp) == [[2], [1, 0]]
    assert jp.io.read_solution(path, vrp).permutation.tolist() == [2, 1, 0]
    assert suffix != "sol" or path.read_text() == "Route #1: 3\nRoute #2: 2 1\nCost 200\n"


def test_a_sheet_with_clock_times(save, tmp_path):
    options = {"capacity": 5, "depot": "Yard"}
    with pytest.raises(InputError, match="--speed"):
        read(save(STOPS), **options)
    vrp = read(save(STOPS), speed=30, **options)
    jp.io.write_solution(tmp_path / "out.csv", vrp, [0, 1, 2])
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "order,name,id,vehicle,arrival,start,load",
        "1,Mill,1,1,08:00,08:00,2",
        "2,Pier,2,1,09:30,09:45,5",
        "3,Barn,3,2,08:20,08:20,4",
    ]
    book = openpyxl.Workbook()
    book.active.append(["Stop", "x", "y", "kg", "from", "to", "service (h)"])
    book.active.append(["Depot", 0, 0, 0, datetime.time(7), datetime.time(18), 0])
    book.active.append(["Mill", 30, 0, 2, datetime.time(8), datetime.time(9, 30), 1 / 6])
    book.active.append(["Pier", 30, 40, 3, datetime.time(9, 45), datetime.time(13), 0.25])
    book.active.append(["Barn", 0, 40, 4, None, None, 5 / 60])
    book.save(tmp_path / "stops.xlsx")
    assert read(tmp_path / "stops.xlsx", capacity=5, speed=30).stops([0, 1, 2]) == vrp.stops(
        [0, 1, 2]
    )
    own = "Ort;Breite;Länge;Menge;Fenster\nLager;47,0;8,0;0;\nP;47,1;8,0;1,5;8:00-9:00\n"
    columns = "name=Ort,lat=Breite,lon=Länge,demand=Menge,window=Fenster"
    stop = read(save(own), columns=columns, capacity=2, speed=50).stops([0])[0]
    assert (stop["start"], stop["load"]) == (480, 1.5)


@pytest.mark.parametrize("options", [{}, {"vehicles": 2}], ids=str)
def test_demands_need_a_capacity(options, save):
    path = save("x,y,demand\n0,0,0\n1,2,3\n4,4,1\n")
    with pytest.raises(InputError, match="--capacity.*--ignore"):
        read(path, **options)
    assert isinstance(read(path, ignore="demand", **options), jp.problems.VRP) == bool(options)


def test_options_replace_what_a_file_says(save):
    assert read(save(VRP), capacity=9).exact([0, 1, 2]) == 140
    assert read(save(VRP), vehicles=1).exact([0, 1, 2]) == math.inf
    assert read(save(SAMPLES["square.tsp"][0]), depot="3", max_duration=120).exact([0, 1, 2]) == 180
    slanted = VRP.replace("3 30 40", "3 31 40")
    costs = [
        read(save(slanted), rounding=way).exact([0, 1, 2])
        for way in ("nearest", "truncated", "none")
    ]
    assert costs == [201, 200.6, pytest.approx(200.6188)]


@pytest.mark.parametrize(
    "text, options, line, words",
    [
        (VRP.replace("CAPACITY : 5\n", ""), {}, 10, "CAPACITY is missing"),
        (VRP.replace("CAPACITY : 5", "CAPACITY : many"), {}, 5, "'many' is not"),
        (VRP.replace("4 4\n", ""), {}, 14, "DEMAND_SECTION has 3 nodes"),
        (VRP.replace("1\n-1", "1\n2\n-1"), {}, 18, "2 depots"),
        (VRP.replace("DEPOT_", "BACKHAUL_"), {}, 16, "not a supported section"),
        (VRP.replace(": CVRP", ": VRPTW"), {}, 19, "TIME_WINDOW_SECTION is missing"),
        (VRP.replace(": CVRP", ": PDPTW"), {}, 2, "TYPE is 'PDPTW'"),
        (VRP.replace("4 4\n", "4 6\n"), {}, None, "customer 3 cannot be served"),
        (VRP, {"depot": "2"}, None, "--depot is only for"),
        (VRP, {"start": "2"}, None, "only a tour"),
        (SOLOMON.rstrip()[:-3], {}, 11, "needs 7 numbers"),
        (SOP.replace("-1 0 2", "-2 0 2"), {}, 9, "neither a cost nor -1"),
        (SOP.replace("0 1 9", "0 -1 9"), {}, None, "circle: 1, 2"),
        (SOP, {"vehicles": 2}, None, "only a file of places"),
        (STOPS, {"capacity": 5}, 2, "'Mill' has a demand.*--depot"),
        (STOPS.replace("9:30", "9.5"), {"depot": "Yard"}, 2, "plain number among clock times"),
        (STOPS.replace("9:30", "9:75"), {"depot": "Yard"}, 2, "'9:75' is not"),
        (STOPS.replace(",3,", ",,"), {"depot": "Yard"}, 4, "the demand is missing"),
        (STOPS.replace("Quantity", "Boxes"), {"capacity": 5}, 1, "as demand.* --columns ROLE="),
    ],
)
def test_faulty_files(text, options, line, words, save):
    with pytest.raises(InputError, match=f"input.txt{f':{line}' if line else ''}: .*{words}"):
        read(save(text), **options)


def test_evaluate_judges_a_solution_as_written(save, capsys):
    def evaluate(instance, solution):
        status = main(["evaluate", str(save(instance)), str(save(solution, "given.sol")), "--json"])
        printed = capsys.readouterr()
        return status, json.loads(printed.out or "{}").get("cost"), printed.err

    assert evaluate(VRP, "Route #1: 1\nRoute #2: 2\nRoute #3: 3\n") == (0, 240, "")
    for instance, solution, status, words in (
        (VRP, "Route #1: 1 2 3\nCost 140\n", 1, "route 1 carries 9, above the capacity of 5"),
        (VRP, "name,vehicle\n1,a\n2,b\n3,b\n", 1, "route 2 carries 7"),
        (VRP, '{"permutation": [0, 1, 2], "routes": [[1, 3], [2]]}', 1, "route 1 carries 6"),
        (SOLOMON, "Route #1: 2 1\n", 1, "route 1 reaches customer 1 at 19.1, after 10"),
        (SOP, "2 1 3\n", 1, "1 must come before 2"),
        (VRP, "Route #1: 1\nRoute #2: 3\n", 2, "no route has customer 2"),
        (VRP, "Route #1: 0 1 2\n", 2, "0 is the depot"),
    ):
        found = evaluate(instance, solution)
        assert found[:2] == (status, None) and words in found[2]
