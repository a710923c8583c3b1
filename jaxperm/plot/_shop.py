"""Schedules as Gantt charts."""

from typing import Any

import numpy as np

from jaxperm.plot._figures import LITERAL, NAMED, shown_names
from jaxperm.problems import FlowShop, JobShop, WeightedTardiness
from jaxperm.problems._family import register_family


def _bars(ax: Any, row: Any, start: Any, finish: Any, colours: Any) -> None:
    from matplotlib.collections import PolyCollection

    corners = [(start, row - 0.4), (finish, row - 0.4), (finish, row + 0.4), (start, row + 0.4)]
    outline: Any = {"edgecolors": "white", "linewidths": 0.5 * (len(row) < 2000)}
    ax.add_collection(
        PolyCollection(list(np.array(corners).transpose(2, 0, 1)), facecolors=colours, **outline)
    )
    ax.autoscale()
    ax.invert_yaxis()
    ax.set_xlabel("time")


def _gantt(ax: Any, shop: FlowShop | JobShop, x: np.ndarray) -> None:
    from matplotlib import colormaps

    (jobs, m), (job, machine, start, finish) = shop.times.shape, shop.schedule(x).T
    job = job.astype(int)
    _bars(ax, machine, start, finish, colormaps["tab20"](job % 20))
    labels = shown_names(shop, np.arange(jobs) * (shop.n // jobs))
    room = 90 * (finish - start) / max(finish.max(), 1e-9)  # in characters, roughly
    for k in range(len(job)) if jobs <= NAMED else ():
        if room[k] >= len(labels[job[k]]) + 1:
            middle, centred = (start[k] + finish[k]) / 2, {"ha": "center", "va": "center"}
            ax.text(middle, machine[k], labels[job[k]], fontsize=7, **centred, **LITERAL)
    ticks = np.arange(0, m, -(-m // 20))
    first = 0 if "0" in labels and str(jobs) not in labels else 1  # as the jobs are numbered
    ax.set_yticks(ticks, ticks + first)
    ax.set_ylabel("machine")


def _jobs(ax: Any, problem: WeightedTardiness, x: np.ndarray) -> None:
    time, due, row = (
        np.asarray(problem.processing)[x],
        np.asarray(problem.due)[x],
        np.arange(len(x)),
    )
    finish = np.cumsum(time)
    _bars(ax, row, finish - time, finish, np.where(finish > due, "C3", "C0"))
    ax.plot(due, row, "k|", label="due (late jobs are red)")
    ax.legend(loc="upper right")
    if len(x) <= NAMED:
        ax.set_yticks(row, shown_names(problem, x), fontsize=8, **LITERAL)


register_family(FlowShop, draw=_gantt)
register_family(JobShop, draw=_gantt)
register_family(WeightedTardiness, draw=_jobs)
