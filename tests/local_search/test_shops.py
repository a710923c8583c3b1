"""The tabu search for job shops, iterated greedy, and the schedules that come out."""

import csv
import itertools
import shutil

import jax
import numpy as np
import pytest
from helpers import FIXTURES, KEY, assert_same, assert_valid, every_permutation, random_rows

import jaxperm as jp
from jaxperm.local_search import critical_blocks, iterated_greedy
from jaxperm.problems import FlowShop, JobShop

SEQUENCES = sorted(set(itertools.permutations([0, 1, 2] * 3)))
SHEET = "job,task,machine,duration\n"
SHEET += "bolt,a,saw,3\nnut,b,lathe,4\nbolt,c,lathe,2\npin,d,saw,2\nnut,e,saw,1\nbolt,f,saw,1\n"


def test_tabu_search_finds_the_optimum_of_small_shops():
    """Jobs may return to a machine, and steps may take no time."""
    every, optimal = np.argsort(np.argsort(SEQUENCES, kind="stable")), []
    for seed in range(30):
        rng, x = np.random.default_rng(seed), random_rows(8, 9, seed)
        machines = rng.integers(3, size=(3, 3)) if seed % 2 else random_rows(3, 3, seed)
        shop = JobShop(machines, rng.integers(1 - seed % 2, 9, (3, 3)))
        found = critical_blocks(KEY, x, problem=shop, tries=60)
        assert_valid(found)
        assert (shop(found) <= shop(x)).all()
        optimal += (shop(found) == shop(every).min()).tolist()
    assert np.mean(optimal) > 0.97


@pytest.mark.exhaustive
def test_tabu_search_on_ft10(data):
    shop = jp.io.read(data / "jobshop" / "ft10")
    assert shop(critical_blocks(KEY, random_rows(4, 100), problem=shop, tries=3000)).max() < 990


@pytest.mark.parametrize("scale", [1, pytest.param(0.37, marks=pytest.mark.exhaustive)])
def test_iterated_greedy(scale):
    every, x = np.array(every_permutation(7)), random_rows(6, 7)
    for seed in range(5):
        shop = FlowShop(np.random.default_rng(seed).integers(1, 50, (7, 4)) * scale)
        for row in np.asarray(iterated_greedy(KEY, x, problem=shop, kicks=0)).tolist():
            others = [[j for j in row if j != job] for job in row]
            moved = [
                rest[:i] + [job] + rest[i:] for job, rest in zip(row, others) for i in range(7)
            ]
            assert shop.exact(row) <= shop.exact(moved).min() + 1e-4
        found = iterated_greedy(KEY, x, problem=shop, kicks=60)
        assert shop.exact(found) == pytest.approx([float(shop(every).min())] * 6)


@pytest.mark.exhaustive
def test_every_form_takes_the_same_path():
    times = np.random.default_rng(0).integers(1, 50, (12, 4))
    job_shop, flow_shop = JobShop(random_rows(12, 4), times), FlowShop(times)

    def both():
        by_tabu = critical_blocks(KEY, random_rows(3, 48), problem=job_shop, tries=20)
        return by_tabu, iterated_greedy(KEY, random_rows(3, 12), problem=flow_shop, kicks=3)

    scalar = both()
    with jp.using_form("parallel"):
        assert_same(jax.jit(both)(), scalar)
    with pytest.raises(TypeError, match="JobShop"):
        critical_blocks(KEY, random_rows(3, 12), problem=flow_shop)
    with pytest.raises(TypeError, match="FlowShop"):
        iterated_greedy(KEY, random_rows(3, 48), problem=job_shop)


@pytest.mark.exhaustive
def test_a_sheet_of_operations_gives_a_schedule(save, tmp_path):
    shop = jp.io.read(save(SHEET, "work.csv"))
    result = jp.solve(shop, generations=1, islands=1)
    steps = result.schedule
    assert result.cost == max(step["end"] for step in steps) == 7 and len(steps) == 6
    bolt = [step for step in steps if step["job"] == "bolt"]
    assert [(s["machine"], s["end"] - s["start"]) for s in bolt] == [
        ("saw", 3),
        ("lathe", 2),
        ("saw", 1),
    ]
    for first, second in itertools.combinations(steps, 2):
        if first["job"] == second["job"] or first["machine"] == second["machine"]:
            assert first["end"] <= second["start"]
    jp.io.write_solution(path := tmp_path / "plan.csv", shop, result.permutation)
    with open(path) as file:
        written = [{key: row[key] for key in steps[0]} for row in csv.DictReader(file)]
    assert written == [{key: str(value) for key, value in step.items()} for step in steps]
    assert shop.exact(jp.io.read_solution(path, shop).permutation) == 7


def test_steps_put_the_rows_in_order(save):
    shop = jp.io.read(save("job,step,machine,time\na,20,x,1\nb,1,x,5\na,10,y,2\n"))
    assert shop.times.tolist() == [[2, 1], [5, 0]] and shop.machine_labels == ("x", "y")
    with pytest.raises(jp.io.InputError, match=":3: job 'a' has step 1 twice"):
        jp.io.read(save("job,step,machine,time\na,1,x,1\na,1,y,2\n"))


def test_a_flow_shop_has_its_times_beside_each_job(tmp_path):
    jp.io.write_solution(tmp_path / "plan.csv", FlowShop([[3, 1], [1, 3]]), [1, 0])
    rows = ["order,name,id,start 1,end 1,start 2,end 2", "1,2,2,0,1,1,4", "2,1,1,1,4,4,5"]
    assert (tmp_path / "plan.csv").read_text().splitlines() == rows


@pytest.mark.parametrize("kind, cost", [("job", 118), ("flow", 156)])
@pytest.mark.exhaustive
def test_a_checkpoint_of_the_former_recipe_resumes(kind, cost, tmp_path):
    """The fixtures were written by version 1's `jaxperm solve --generations 1 --islands 1`."""
    times = np.array([[12, 40, 7], [31, 9, 22], [5, 44, 18], [27, 3, 35], [16, 48, 11]])
    machines = [[0, 1, 2], [2, 0, 1], [1, 2, 0], [0, 2, 1], [1, 0, 2]]

    def shop(times):
        return JobShop(machines, times) if kind == "job" else FlowShop(times)

    path = shutil.copy(FIXTURES / f"{kind}-shop-v1.checkpoint", tmp_path)
    with pytest.raises(ValueError, match="another instance"):
        jp.solve(shop(times + 1), generations=2, checkpoint=path)
    second = jp.solve(shop(times), generations=2, checkpoint=path)
    assert second.cost <= cost and (second.generations, len(second.history.best_cost)) == (2, 1)
