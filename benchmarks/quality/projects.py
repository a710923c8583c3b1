"""The project example on PSPLIB's j120, beside the published results of Hartmann's (2002) GA.

The example's decoder would take hours on all 600 projects. So its search is given the same decoder
in Numba, and the two are compared on some of the projects.
"""

import tarfile

import numba
import numpy as np

import jaxperm as jp
from benchmarks import report
from examples import project

HARTMANN = {5000: 0.3719, 50_000: 0.3539}


def patterson(text):
    """The arguments of the example's model, without the two activities that take no time."""
    words = map(int, text.split())
    n, resources = next(words), next(words)
    capacities, durations, demands, before = [next(words) for _ in range(resources)], [], [], []
    for a in range(-1, n - 1):
        durations.append(next(words))
        demands.append([next(words) for _ in range(resources)])
        before += [
            (a, b) for b in [next(words) - 2 for _ in range(next(words))] if a >= 0 and b < n - 2
        ]
    return durations[1:-1], demands[1:-1], capacities, before


@numba.njit
def finishes(order, waits_for, durations, demands, capacities):
    """The four resources share one integer. The highest of each one's 16 bits shows a shortage."""
    guards = np.uint64(0x8000_8000_8000_8000)
    free, finish = np.full(durations.sum(), capacities | guards), np.zeros_like(durations)
    for activity in order:
        start = 0
        for other in waits_for[activity]:
            if other < 0:
                break
            start = max(start, finish[other])
        time = start + durations[activity] - 1
        while time >= start:
            if (free[time] - demands[activity]) & guards != guards:
                start, time = time + 1, time + 1 + durations[activity]
            time -= 1
        finish[activity] = start + durations[activity]
        for time in range(start, finish[activity]):
            free[time] -= demands[activity]
    return finish


@numba.njit
def makespans(orders, earlier, later, *given):
    found = np.zeros(len(orders), np.int64)
    for row, order in enumerate(orders):
        finish = finishes(order, earlier, *given)
        finish = finishes(np.argsort(-finish, kind="mergesort"), later, *given)
        found[row] = finishes(np.argsort(-finish, kind="mergesort"), earlier, *given).max()
    return found


def quick_cost(durations, demands, capacities, before):
    precedes = np.zeros((len(durations),) * 2, bool)
    precedes[tuple(np.transpose(before))] = True
    lists = [-np.sort(np.where(x, -np.arange(len(x)), 1)) for x in (precedes.T, precedes)]
    packed = [np.uint16(x).view(np.uint64)[..., 0][()] for x in (demands, capacities)]
    given = *map(np.ascontiguousarray, lists), np.array(durations), *packed
    return jp.Cost(lambda x: makespans(np.int64(x), *given), batched=True, on_host=True)


def gap(given, schedules, is_checked):
    """How far the makespan that is found lies above the critical path."""
    (cost, space), (durations, _, _, before) = project.model(*given), given
    result = project.schedule(quick_cost(*given), space, schedules)
    assert not is_checked or cost(result.solution) == result.cost
    finish = list(durations)
    for a, b in sorted(before):
        finish[b] = max(finish[b], finish[a] + durations[b])
    return result.cost / max(finish) - 1


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--every", type=int, default=1, help="take every so many of the projects")
    options = parser.parse_args()
    with tarfile.open(options.data / "projects/j30-j120-rcp.tar.gz") as archive:
        texts = {
            x.name: archive.extractfile(x).read() for x in archive if x.name.startswith("j120/j")
        }
    gaps = []
    for k, name in enumerate(sorted(texts)[:: options.every]):
        given = patterson(texts[name].decode())
        gaps.append([gap(given, schedules, k % 20 == 0) for schedules in HARTMANN])
        report.log(name, "means so far", np.mean(gaps, axis=0).round(4))
    rows = [["Schedules", "The example", "Hartmann's GA"]]
    for (schedules, published), own in zip(HARTMANN.items(), np.mean(gaps, axis=0)):
        rows.append([f"{schedules:,}", f"{own:.2%}", f"{published:.2%}"])
    note = f"The mean makespan above the critical path, on {len(gaps)} projects of PSPLIB's j120."
    report.publish("projects", rows, note)


if __name__ == "__main__":
    main()
