"""No column is ignored in silence, and no unit."""

import datetime
import json
import math
import warnings

import numpy as np
import openpyxl
import pytest
from helpers import every_permutation

import jaxperm as jp
from jaxperm.cli import main
from jaxperm.io import InputError, read
from jaxperm.problems.routing._vrp import instance_of

pytestmark = pytest.mark.filterwarnings("error::jaxperm.io.InputWarning")
FLEET = {"capacity": 9, "speed": 60}
PLACES = {"name": ["Yard", "Mill", "Pier", "Barn"], "x": [0, 30, 30, 0], "y": [0, 0, 40, 40]}
PLACES["demand"] = [0, 2, 3, 4]
OPENS, CLOSES, SERVICE = np.array([[420, 480, 600, 450], [1080, 540, 780, 900], [0, 15, 30, 45]])
MIDNIGHT = datetime.datetime(2031, 5, 6, tzinfo=datetime.UTC)


def sheet(**columns):
    rows = [columns, *zip(*columns.values())]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def clock(minutes):
    return [f"{m // 60 % 24}:{m % 60:02}" for m in minutes]


def dated(minutes):
    return [MIDNIGHT + datetime.timedelta(minutes=int(m)) for m in minutes]


def has_the_times(vrp, later=0):
    given = instance_of(vrp)
    found = np.roll([given.ready, given.due, given.service], 1, axis=1)
    return np.allclose(found, [OPENS + later, CLOSES + later, SERVICE])


TIMES = [
    {"Opening Hour": clock(OPENS), "closingHour": clock(CLOSES), "SERVICE_TIME_MINS": SERVICE},
    {"start of window": clock(OPENS), "end of window": clock(CLOSES), "service [h]": SERVICE / 60},
    {"ready (s)": 60 * OPENS, "due (s)": 60 * CLOSES, "service_seconds": 60 * SERVICE},
    {"opens (h)": OPENS / 60, "closes_hours": CLOSES / 60, "service (min)": SERVICE},
    {"from": dated(OPENS), "until": [x.isoformat() for x in dated(CLOSES)], "service": SERVICE},
    {"ready": [x.timestamp() for x in dated(OPENS)], "due": [x.timestamp() for x in dated(CLOSES)]}
    | {"service (min)": SERVICE},
]


@pytest.mark.parametrize("times", TIMES, ids=lambda times: next(iter(times)))
def test_headings_and_units(times, save):
    assert has_the_times(read(save(sheet(**PLACES, **times)), **FLEET))


def test_a_night_shift_and_guessed_units(save):
    night = {"opens": clock(OPENS + 900), "closes": clock(CLOSES + 900), "service": SERVICE}
    assert has_the_times(read(save(sheet(**PLACES, **night)), **FLEET), later=900)
    seconds = {"opens (s)": 60 * OPENS, "closes (s)": 60 * CLOSES, "service": 60 * SERVICE}
    with pytest.raises(InputError, match="'service' has no unit"):
        read(save(sheet(**PLACES, **seconds)), **FLEET)
    unclear = {"opens": ["7:00", "9:00", "", ""], "closes": ["20:00", "1:00", "", ""]}
    with pytest.raises(InputError, match=":3: this window closes before it opens"):
        read(save(sheet(**PLACES, **unclear)), **FLEET)
    hours = read(save(sheet(**PLACES, service_hours=SERVICE / 60)), **FLEET)
    assert instance_of(hours).service.tolist() == [15, 30, 45, 0]


def test_typed_cells_of_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x", "y", "opens", "closes"])
    book.active.append([0, 0, datetime.time(8, 8, 34, 286000), datetime.timedelta(hours=24)])
    book.active.append([1, 0, datetime.time(9), 1])
    book.active["D3"].number_format = "h:mm"
    book.save(tmp_path / "a.xlsx")
    given = instance_of(read(tmp_path / "a.xlsx", speed=60))
    assert given.due.tolist() == [1440, 1440] and given.ready[1] == pytest.approx(488.5714)


def test_depots_loading_and_open_routes(save):
    marked = {k: v[::-1] for k, v in PLACES.items()} | {"kind": ["stop"] * 3 + ["Depot"]}
    vrp = read(save(sheet(**marked, service=[0, 0, 0, 10])), closed=False, **FLEET)
    assert vrp.depot_label == "Yard" and vrp.evaluate([[2, 1, 0]]) == (100, [])
    assert vrp.stops([2, 1, 0])[0]["arrival"] == 40


def test_road_distances_with_demands_and_missing_roads(save):
    roads = {
        "": "ABCD",
        "A": [0, 3, 4, 5],
        "B": [3, 0, "", 1],
        "C": [4, "", 0, 1],
        "D": [5, 1, 1, 0],
    }
    path = save(sheet(**roads, load=[0, 1, 1, 1]))
    vrp, x = read(path, capacity=3, vehicles=1), np.int32(every_permutation(3))
    assert (
        sorted(vrp.exact(x))
        == [9, 9] + [math.inf] * 4
        == sorted(np.where(vrp(x) > 9, math.inf, vrp(x)))
    )
    assert "no road from customer B to customer C" in vrp.faults([0, 1, 2])[0]
    with pytest.raises(InputError, match="'load' would not be used"):
        read(path)
    assert read(path, ignore="load").n == 4


JOBS = {"job": "aabb", "machine": ["saw", "mill", "mill", "saw"], "duration": [3, 2, 4, 1]}


@pytest.mark.parametrize(
    "columns, options, words",
    [
        (PLACES | {"opens": clock(OPENS)}, {}, ["demand", "opens"]),
        (PLACES | {"weight_kg": [0, 9, 8, 7]}, FLEET, ["weight_kg"]),
        (PLACES | {"вес": [0, 9, 8, 7]}, FLEET, ["вес"]),
        (JOBS | {"release": [0, 0, 5, 5], "setup": [1, 2, 3, 5]}, {}, ["release", "setup"]),
    ],
)
def test_one_refusal_names_the_unused_columns(columns, options, words, save, capsys):
    path = save(sheet(**columns))
    assert None not in jp.io.columns(read(path, ignore=words, **options)).values()
    assert main(["solve", str(path), *(f"--{k}={v}" for k, v in options.items())]) == 2
    assert f"{', '.join(map(repr, words))} would not be used" in capsys.readouterr().err


def test_choosing_one_of_two_loads_settles_it(save):
    path = save(sheet(**PLACES, weight_kg=[0, 3, 2, 1], zone="NNSS"))
    with pytest.raises(
        InputError, match="--columns demand='demand' or --columns demand='weight_kg'"
    ):
        read(path, **FLEET)
    roles = jp.io.columns(read(path, columns="demand=weight_kg", **FLEET))
    assert (roles["weight_kg"], roles["demand"], roles["zone"]) == ("demand", None, None)


@pytest.mark.parametrize(
    "columns, options, words",
    [
        (PLACES | {"type": ["depot", "x", "depot", "x"]}, FLEET, "one depot only"),
        (PLACES | {"Pick-up qty": [0, 1, 0, 2]}, FLEET, "pickups are not supported"),
        (PLACES | {"vehicle_type": ["van"] * 4}, FLEET, "mixed fleets"),
        (PLACES | {"window": ["8:00-9:00;10:00-11:00"] * 4}, FLEET, "several windows"),
        (PLACES, {"ignore": "colour"}, "no column is called 'colour'"),
        (JOBS | {"op": [1, 1, 1, 2]}, {}, "flexible job shops"),
        (JOBS | {"machine": ["saw/mill", "saw", "mill", "saw"]}, {}, "flexible job shops"),
        ({"": "ABC", "A": [0, 3, 4], "B": [3, 0, 1], "C": [4, 1, 0]}, FLEET, "has none. Add one"),
    ],
)
def test_refusals_name_the_cause(columns, options, words, save):
    with pytest.raises(InputError, match=words):
        read(save(sheet(**columns)), **options)


def test_operations_release_dates_and_other_files(save):
    assert read(save(sheet(**JOBS, Operation=[2, 1, 1, 2]))).times.tolist() == [[2, 3], [4, 1]]
    assert read(save(sheet(**JOBS, op=["Saw2", "Mill1", "Cut", "Fit"]))).times[0, 0] == 3
    jobs = {"job": "ab", "processing (h)": [1, 2], "due (min)": [30, 90], "release (min)": [0, 70]}
    assert read(save(sheet(**jobs))).exact([0, 1]) == 30 + 100
    assert read(save("lat;lon\n47.350;8.500\n46.125;7.250\n")).coordinates[0, 0] == 47.35
    with pytest.raises(InputError, match="flexible"):
        read(save("1 2 2\n1 2 1 7 2 4\n", "a.fjs"))
    head = "TYPE: CVRP\nDIMENSION: 2\nCAPACITY: 1\nSCALE: 100\nEDGE_WEIGHT_TYPE: FLOOR_2D\n"
    body = "NODE_COORD_SECTION\n1 0 0\n2 2 2\nDEMAND_SECTION\n1 0\n2 1\nEOF\n"
    assert read(save(head + body)).exact([0]) == 5.64


@pytest.mark.parametrize("seed", range(40))
def test_a_changed_sheet_is_the_same_problem_or_says_why(seed, save):
    random, columns = np.random.default_rng(seed), PLACES | TIMES[seed % len(TIMES)]
    heading = str(random.choice(["extra", "kg", "cost", "time", "Fenster", "slot_2", "value (s)"]))
    if seed % 3 == 0:
        columns[heading] = random.integers(2, 99, 4)
    elif seed % 3 == 1:
        columns[heading] = columns.pop(list(columns)[random.integers(3, 7)])
    else:
        unit, minutes = [("s", 1 / 60), ("hours", 60), ("min", 1), ("ms", 1 / 60_000)][seed % 4]
        del columns[list(columns)[-1]]
        columns[heading := f"Service_{unit}"] = SERVICE / minutes
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            vrp = read(save(sheet(**columns)), **FLEET)
        except InputError:
            return
    is_same = has_the_times(vrp) and instance_of(vrp).demand.tolist() == [2, 3, 4, 0]
    assert is_same or any(heading in str(warning.message) for warning in caught)


def test_maps_at_the_antimeridian(tmp_path):
    tsp = jp.problems.TSP.from_coordinates([[0, 170], [10, -170], [20, 180]], metric="haversine")
    for name in ("a.geojson", "a.gpx"):
        jp.io.write_solution(tmp_path / name, tsp, [0, 1, 2])
    parts = json.loads((tmp_path / "a.geojson").read_text())["features"][0]["geometry"][
        "coordinates"
    ]
    assert parts[0] == [[170, 0], [180, 5]] and parts[1][:2] == [[-180, 5], [-170, 10]]
    assert 'lon="180' not in (tmp_path / "a.gpx").read_text()


@pytest.mark.parametrize("heading", ["task", "id", "stage", "Schritt"])
@pytest.mark.parametrize("steps", ["1 2 2 1 2", "S10 S20 S20 S10 S30", "cut drill drill cut drill"])
def test_a_repeated_step_is_named_under_any_heading(heading, steps, save):
    rows = zip("PPPQQ", steps.split(), ["saw", "mill", "lathe", "saw", "mill"])
    path = save(f"job,{heading},machine,time\n" + "".join(f"{','.join(x)},4\n" for x in rows))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            jp.io.read(path)
        except jp.io.InputError as error:
            warnings.warn(str(error), stacklevel=1)
    told = " ".join(str(x.message) for x in caught)
    assert f"job 'P' has step '{steps.split()[1]}' twice; flexible" in told


def test_an_assumed_unit_is_named_when_the_stops_cannot_be_served(save):
    text = "name,x,y,demand,ready,due\nBase,0,0,0,6,18\nA,20,9,1,8,10\nB,5,30,1,14,15\n"
    with pytest.raises(jp.io.InputError, match=r"cannot be served.*read in min.*\(hours\)"):
        jp.io.read(save(text), capacity=5, speed=40)
    assert (
        jp.io.read(
            save(text.replace("ready,due", "ready (hours),due (hours)")), capacity=5, speed=40
        ).n
        == 2
    )
