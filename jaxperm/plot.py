"""Pictures of searches and solutions. They need the `plot` extra, matplotlib.

Each function draws on the axes `ax`, or on a new figure, and returns the figure.
"""

import io
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._base.text import amount, plain
from jaxperm.comparison import Comparison, half_width
from jaxperm.io import _atomic
from jaxperm.io.text._source import PathLike
from jaxperm.io.write._solution import names
from jaxperm.problems import (
    QAP,
    SOP,
    TSP,
    VRP,
    FlowShop,
    JobShop,
    LinearOrdering,
    Problem,
    WeightedTardiness,
)
from jaxperm.problems._metrics import SPHERICAL

__all__ = ["comparison", "convergence", "result", "save", "solution"]

_NAMED = 40  # more items than this are drawn without their names
_LITERAL = {"parse_math": False, "usetex": False}


def _figure(width: float = 6) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: pip install matplotlib") from None

    class Shown(Figure):  # a notebook shows it without pyplot
        def _repr_png_(self) -> bytes:
            return _rendered(self, "png")

    return Shown(figsize=(width, 4.8), layout="constrained")


def _rendered(figure: Any, format: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=format, dpi=110)
    return data.getvalue()


def _axes(ax: Any) -> Any:
    return _figure().subplots() if ax is None else ax


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _cost_axis(ax: Any, label: str, unit: str = "") -> None:
    """Whole costs with separators, in place of an offset or a power of ten in the corner."""
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    ax.set_ylabel(label + f" ({plain(unit)})" * bool(unit), **_LITERAL)
    ax.set_xlabel("generation")
    ax.locator_params(axis="x", integer=True, nbins=6)


def _shown(problem: Problem, x: Any) -> list[str]:
    return [_short(plain(name), 24) for name in names(problem, list(x))]


def check_format(path: PathLike) -> str:
    """The image format that the extension of `path` names."""
    format, known = (
        Path(path).suffix.lower()[1:] or "png",
        _figure().canvas.get_supported_filetypes(),
    )
    if format not in known:
        raise ValueError(f"{path}: cannot draw a .{format} file; use .png, .svg or .pdf")
    return format


def save(figure: Any, path: PathLike) -> None:
    """Write `figure` atomically, in the format that the extension names."""
    _atomic.write(path, _rendered(figure, check_format(path)))


def convergence(history: Any, ax: Any = None, *, first: int = 0, unit: str = "") -> Any:
    """The best and the mean cost, in `unit`, of each generation after `first`."""
    ax, generation = _axes(ax), first + 1 + np.arange(len(history.best_cost))
    ax.plot(generation, history.mean_cost, color="0.65", linewidth=0.8, label="population mean")
    ax.plot(generation, history.best_cost, color="C0", linewidth=2, label="best so far")
    _cost_axis(ax, "cost", unit)
    ax.legend(loc="upper right")
    return ax.figure


def comparison(result: Comparison, ax: Any = None) -> Any:
    """Each contender's mean best cost, with its 95% confidence band."""
    ax = _axes(ax)
    for k, row in enumerate(result.summary()):
        curves = result.curves[row["name"]].astype(np.float64)
        mean, half, at = curves.mean(axis=0), half_width(curves), 1 + np.arange(curves.shape[1])
        ax.plot(at, mean, ("-", "--", ":")[k // 10 % 3], color=f"C{k}", label=plain(row["name"]))
        ax.fill_between(at, mean - half, mean + half, color=f"C{k}", alpha=0.2, linewidth=0)
    _cost_axis(ax, "best cost: mean and 95% interval")
    for text in ax.legend(loc="upper right").get_texts():
        text.set(**_LITERAL)
    return ax.figure


def _flat(problem: TSP | VRP) -> np.ndarray:
    points = np.pad(np.asarray(problem.coordinates), ((0, 0), (0, 1)))
    return points[:, [1, 0] if problem.metric in SPHERICAL else [0, 1]]


def _pen(n: int) -> dict[str, Any]:
    return {"marker": "o", "markersize": min(4, 60 / n**0.5), "linewidth": min(1.2, 60 / n**0.5)}


def _tour(ax: Any, tsp: TSP, x: np.ndarray) -> None:
    path = _flat(tsp)[np.append(x, x[: int(tsp.closed)])]
    ax.plot(*path.T, **_pen(tsp.n))
    ax.plot(*path[0], marker="s", color="C3")
    _map(ax, tsp)


def _route_colours(count: int) -> Any:
    from matplotlib import colormaps

    if count <= 10:
        return colormaps["tab10"](np.arange(count))
    return colormaps["turbo"].resampled(4096)(np.arange(count) * 0.618034 % 1)  # far from the last


def _routes(ax: Any, vrp: VRP, x: np.ndarray) -> None:
    """A colour for each route; without coordinates, each is a line of arrivals in time."""
    routes = vrp.routes(x)
    if vrp.coordinates is None:
        stops = vrp.stops(x)
        for number, colour in enumerate(_route_colours(len(routes)), 1):
            times = [stop["arrival"] for stop in stops if stop["vehicle"] == number]
            ax.plot(times, [number] * len(times), color=colour, **_pen(vrp.n))
        ax.set(
            xlabel="arrival",
            ylabel="vehicle",
            yticks=range(1, len(routes) + 1, -(-len(routes) // 20)),
        )
        return
    points = _flat(vrp)
    for route, colour in zip(routes, _route_colours(len(routes))):
        ax.plot(*points[[-1, *route, -1]].T, color=colour, **_pen(4 * vrp.n))
    ax.plot(*points[-1], marker="s", color="black")
    _map(ax, vrp)


def _map(ax: Any, problem: TSP | VRP) -> None:
    """The places' names, and axes of one scale."""
    points, geographic = _flat(problem), problem.metric in SPHERICAL
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    for name, point in zip(
        _shown(problem, range(problem.n)) if problem.n <= _NAMED else (), points
    ):
        right = point[0] > middle[0]  # names run towards the middle, and so stay inside the frame
        place = {"xytext": (-4 if right else 4, 4), "ha": "right" if right else "left"}
        ax.annotate(name, point, textcoords="offset points", fontsize=8, **place, **_LITERAL)
    ax.margins(0.08)
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=6)
    squeeze = max(np.cos(np.radians(points[:, 1].mean())), 0.2) if geographic else 1
    ax.set_aspect(1 / squeeze, adjustable="datalim")
    ax.set(xlabel="longitude" if geographic else "x", ylabel="latitude" if geographic else "y")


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
    labels = _shown(shop, np.arange(jobs) * (shop.n // jobs))
    room = 90 * (finish - start) / max(finish.max(), 1e-9)  # in characters, roughly
    for k in range(len(job)) if jobs <= _NAMED else ():
        if room[k] >= len(labels[job[k]]) + 1:
            middle, centred = (start[k] + finish[k]) / 2, {"ha": "center", "va": "center"}
            ax.text(middle, machine[k], labels[job[k]], fontsize=7, **centred, **_LITERAL)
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
    if len(x) <= _NAMED:
        ax.set_yticks(row, _shown(problem, x), fontsize=8, **_LITERAL)


def _matrix(ax: Any, problem: Problem, matrix: Any, x: np.ndarray, what: str) -> None:
    from matplotlib.colors import PowerNorm

    image = ax.imshow(np.asarray(matrix)[np.ix_(x, x)], cmap="Blues", norm=PowerNorm(0.4))
    ax.figure.colorbar(image, ax=ax, label=what)
    if len(x) <= _NAMED:
        ax.set_xticks(range(len(x)), _shown(problem, x), rotation=90, fontsize=7, **_LITERAL)
        ax.set_yticks(range(len(x)), _shown(problem, x), fontsize=7, **_LITERAL)


def solution(problem: Problem, x: Any, ax: Any = None) -> Any:
    """The tour, the routes, the Gantt chart or the reordered matrix of one permutation."""
    ax, cost, x = _axes(ax), problem.exact(x), np.asarray(problem.repair(x))
    if isinstance(problem, TSP) and problem.coordinates is not None:
        _tour(ax, problem, x)
    elif isinstance(problem, VRP):
        _routes(ax, problem, x)
    elif isinstance(problem, FlowShop | JobShop):
        _gantt(ax, problem, x)
    elif isinstance(problem, WeightedTardiness):
        _jobs(ax, problem, x)
    elif isinstance(problem, QAP):
        _matrix(ax, problem, problem.flow, np.argsort(x), "flow between the locations")
    elif isinstance(problem, TSP | SOP | LinearOrdering) and problem.matrix is not None:
        gaps = getattr(problem, "_with_gaps", np.asarray)  # missing roads stay blank
        _matrix(ax, problem, gaps(np.asarray(problem.matrix)), x, "the matrix, reordered")
    else:
        ax.plot(x, ".")
        ax.set(xlabel="position", ylabel="item")
    name = _short(plain(problem.name), 100) or type(problem).__name__
    title = f"{name}: cost {amount(cost, problem.unit)}"
    ax.set_title(title if len(title) <= 50 else textwrap.fill(title, 50), **_LITERAL)
    return ax.figure


def result(problem: Problem, x: Any, history: Any, *, first: int = 0) -> Any:
    """`convergence` beside `solution`."""
    left, right = _figure(12).subplots(1, 2, width_ratios=(2, 3))
    convergence(history, left, first=first, unit=problem.unit)
    return solution(problem, x, right)
