"""Every published instance and solution in JAXPERM_DATA."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import reference as ref

from jaxperm.io import instances, read, read_solution, read_tour
from jaxperm.problems import QAP, FlowShop, JobShop, LinearOrdering

pytestmark = pytest.mark.filterwarnings("error::jaxperm.io.InputWarning")


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("folder", ["tsplib", "vlsi"])
@pytest.mark.exhaustive
def test_tours(data, folder):
    rows, tours = {row["name"]: row for row in table(data / folder / "optima.csv")}, 0
    for path in (data / folder).glob("*.*tsp"):
        tsp = read(path)
        assert tsp.n == int(rows[path.stem]["dimension"]) and tsp.symmetric == (
            path.suffix == ".tsp"
        )
        if path.with_suffix(".opt.tour").exists():
            assert tsp.exact(read_tour(path.with_suffix(".opt.tour"))) == int(
                rows[path.stem]["optimum"]
            )
            tours += 1
    assert tours == len(list((data / folder).glob("*.opt.tour")))


def test_tsplib_oddities(data):
    for name, length in (("pcb442", 221440), ("gr666", 423710), ("att532", 309636)):
        tsp = read(data / "tsplib" / f"{name}.tsp")
        assert tsp.exact(np.arange(tsp.n)) == tsp(np.arange(tsp.n)) == length
    assert {0, 213} in ref.edges(
        read(data / "tsplib" / "linhp318.tsp").repair(np.arange(318)).tolist()
    )
    usa, x = read(data / "tsplib" / "usa13509.tsp"), np.random.default_rng(0).permutation(13509)
    assert float(usa(x)) == pytest.approx(usa.exact(x), rel=1e-4) and usa.exact(x) > 2**31 * 0.99


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.exhaustive
def test_pla85900_needs_no_matrix(data):
    code = (
        "import sys, jaxperm; jaxperm.io.read(sys.argv[1]); print(open('/proc/self/status').read())"
    )
    status = subprocess.check_output(
        [sys.executable, "-c", code, data / "tsplib" / "pla85900.tsp"], text=True
    )
    assert int(status.split("VmHWM:")[1].split()[0]) < 1_000_000


def test_qaplib(data):
    rows = {row["name"]: row for row in table(data / "qaplib" / "optima.csv")}
    for path in (data / "qaplib").glob("*.dat"):
        qap, row = read(path), rows[path.stem]
        assert isinstance(qap, QAP) and qap.n == int(row["n"])
        if path.with_suffix(".sln").exists():
            x, stated = read_solution(path.with_suffix(".sln"), qap)
            assert stated == int(row["sln_stated_cost"])
            assert qap.exact(np.argsort(x) if row["sln_reading"] == "inverse" else x) == int(
                row["sln_actual_cost"]
            )


def test_flow_shops(data):
    rows, folder = table(data / "flowshop" / "best_known.csv"), data / "flowshop"
    for row in rows:
        shop = read(folder / row["file"], instance=int(row["index_in_file"]) + 1)
        assert isinstance(shop, FlowShop) and shop.times.shape == (
            int(row["jobs"]),
            int(row["machines"]),
        )
    assert sum(len(instances(folder / name)) for name in {row["file"] for row in rows}) == len(rows)
    for name, file in (
        ("001", "20_5"),
        ("011", "20_10"),
        ("021", "20_20"),
        ("031", "50_5"),
        ("051", "50_20"),
    ):
        assert (
            read(folder / f"ta{name}.txt").digest()
            == read(folder / f"tai{file}.txt", instance=1).digest()
        )


def test_job_shops_and_orderings(data):
    for row in table(data / "jobshop" / "optima.csv"):
        shop = read(data / "jobshop" / row["name"])
        assert isinstance(shop, JobShop) and shop.times.shape == (
            int(row["jobs"]),
            int(row["machines"]),
        )
    for row in table(data / "lolib" / "optima.csv"):
        ordering = read(min((data / "lolib").glob(row["name"] + "*")))
        assert isinstance(ordering, LinearOrdering) and ordering.n == int(row["n"])


def test_taillard_job_shop_and_weighted_tardiness(data):
    assert read(data / "jobshop" / "TA01.txt").digest() == read(data / "jobshop" / "ta01").digest()
    for n in (40, 100):
        assert len(instances(data / "tardiness" / f"wt{n}.txt")) == 125
    jobs = read(data / "tardiness" / "wt40.txt", instance=1)
    assert [x[:2].tolist() for x in (jobs.processing, jobs.weight, jobs.due)] == [
        [26, 24],
        [1, 10],
        [1588, 1620],
    ]
