"""The random test sets of learned solvers, and checks that share no code with the library."""

import json
from functools import partial

import jax
import numpy as np

import jaxperm as jp


def tours(count, n=100):
    """Kool, van Hoof and Welling (2019)."""
    return (np.random.RandomState(1234).uniform(size=(10_000, n, 2))[:count],)


def routes(count, n=100):
    """The same paper: points with the depot first, and demands. The capacity is 50."""
    random = np.random.RandomState(1234)
    depots, customers = (random.uniform(size=(10_000, k, 2)) for k in (1, n))
    demands = random.randint(1, 10, size=(10_000, n))
    return np.concatenate([depots, customers], axis=1)[:count], demands[:count]


def job_shops(count):
    """Zhang et al. (2020): machines and times."""
    random, shops = np.random.RandomState(200), []
    for _ in range(count):
        times = random.randint(1, 99, size=(10, 10))
        shops.append((random.random_sample((10, 10)).argsort(1), times))
    return tuple(map(np.array, zip(*shops)))


def matrices(count, *shapes, most=100):
    random = np.random.default_rng(0)
    return tuple(random.integers(1, most, (count, *shape)) for shape in shapes)


def vrp(points, demands):
    return jp.problems.VRP.from_coordinates(points, demands=demands, capacity=50)


SETS = {  # the arrays of so many instances, and the constructor
    "TSP-100": (tours, jp.problems.TSP.from_coordinates),
    "CVRP-100": (routes, vrp),
    "job shop 10 x 10": (job_shops, jp.problems.JobShop),
    "ATSP-50": (lambda count: matrices(count, (50, 50), most=1000), jp.problems.TSP),
    "QAP-30": (
        lambda count: matrices(count, (30, 30), (30, 30)),
        partial(jp.problems.QAP, dtype="int32"),
    ),
    "flow shop 20 x 10": (lambda count: matrices(count, (20, 10)), jp.problems.FlowShop),
}
REFERENCES = {"TSP-100": "tsp100", "CVRP-100": "cvrp100", "job shop 10 x 10": "jobshop10x10"}


def references(data, name):
    return np.array(json.loads((data / "uniform" / "reference.json").read_text())[REFERENCES[name]])


def batch(name, count):
    arrays, constructor = SETS[name]
    return jax.vmap(constructor)(*arrays(count))


def tour_length(x, points):
    assert sorted(x) == list(range(len(points)))
    return np.linalg.norm(points[x] - points[np.roll(x, 1)], axis=1).sum()


def routes_length(x, points, demands):
    """The best way to cut the giant tour into routes of at most 50."""
    assert sorted(x) == list(range(len(demands)))
    stops, best = points[1:][x], [0] + [np.inf] * len(x)
    home = np.linalg.norm(stops - points[0], axis=1)
    along = np.append(0, np.linalg.norm(np.diff(stops, axis=0), axis=1).cumsum())
    for i in range(len(x)):
        for j in i + np.flatnonzero(demands[x[i:]].cumsum() <= 50):
            best[j + 1] = min(best[j + 1], best[i] + home[i] + along[j] - along[i] + home[j])
    return best[-1]


def makespan(x, machines, times):
    assert sorted(x) == list(range(times.size))
    step, job_free, machine_free = ([0] * k for k in (len(times), *times.shape))
    for job in x // times.shape[1]:
        machine, time = machines[job, step[job]], times[job, step[job]]
        job_free[job] = machine_free[machine] = max(job_free[job], machine_free[machine]) + time
        step[job] += 1
    return max(job_free)


CHECKS = {"TSP-100": tour_length, "CVRP-100": routes_length, "job shop 10 x 10": makespan}


def checked_costs(name, found):
    """Each answer's cost, computed here in float64. It must be the one that was reported."""
    arrays = SETS[name][0](len(found.cost))
    costs = np.array([CHECKS[name](*row) for row in zip(np.asarray(found.permutation), *arrays)])
    assert np.allclose(costs, found.cost, rtol=1e-5) and found.feasible.all()
    return costs
