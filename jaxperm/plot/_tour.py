"""A tour on its map, or as a reordered matrix."""

from typing import Any

import numpy as np

from jaxperm.plot._figures import LITERAL, NAMED, draw_items, draw_matrix, shown_names
from jaxperm.problems import TSP, VRP
from jaxperm.problems._family import register_family
from jaxperm.problems._metrics import SPHERICAL
from jaxperm.problems.tour._tsp import road_lengths


def flat_points(problem: TSP | VRP) -> np.ndarray:
    points = np.pad(np.asarray(problem.coordinates), ((0, 0), (0, 1)))
    return points[:, [1, 0] if problem.metric in SPHERICAL else [0, 1]]


def line_style(n: int) -> dict[str, Any]:
    return {"marker": "o", "markersize": min(4, 60 / n**0.5), "linewidth": min(1.2, 60 / n**0.5)}


def label_map(ax: Any, problem: TSP | VRP) -> None:
    """The places' names, and axes of one scale."""
    points, geographic = flat_points(problem), problem.metric in SPHERICAL
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    for name, point in zip(
        shown_names(problem, range(problem.n)) if problem.n <= NAMED else (), points
    ):
        right = point[0] > middle[0]  # names run towards the middle, and so stay inside the frame
        place = {"xytext": (-4 if right else 4, 4), "ha": "right" if right else "left"}
        ax.annotate(name, point, textcoords="offset points", fontsize=8, **place, **LITERAL)
    ax.margins(0.08)
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(nbins=6)
    squeeze = max(np.cos(np.radians(points[:, 1].mean())), 0.2) if geographic else 1
    ax.set_aspect(1 / squeeze, adjustable="datalim")
    ax.set(xlabel="longitude" if geographic else "x", ylabel="latitude" if geographic else "y")


def _tour(ax: Any, tsp: TSP, x: np.ndarray) -> None:
    if tsp.coordinates is not None:
        path = flat_points(tsp)[np.append(x, x[: int(tsp.closed)])]
        ax.plot(*path.T, **line_style(tsp.n))
        ax.plot(*path[0], marker="s", color="C3")
        label_map(ax, tsp)
    elif tsp.matrix is not None:  # missing roads stay blank
        draw_matrix(ax, tsp, road_lengths(tsp), x, "the matrix, reordered")
    else:
        draw_items(ax, tsp, x)


register_family(TSP, draw=_tour)
