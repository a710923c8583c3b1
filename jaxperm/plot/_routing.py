"""Vehicle routes on their map, or along a time axis."""

from typing import Any

import numpy as np

from jaxperm.plot._tour import flat_points, label_map, line_style
from jaxperm.problems import VRP
from jaxperm.problems._family import register_family

_FEW = 8  # routes, whose legs to the depot are drawn in full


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
            ax.plot(times, [number] * len(times), color=colour, **line_style(vrp.n))
        ax.set(
            xlabel="arrival",
            ylabel="vehicle",
            yticks=range(1, len(routes) + 1, -(-len(routes) // 20)),
        )
        return
    points = flat_points(vrp)
    for route, colour in zip(routes, _route_colours(len(routes))):
        ax.plot(*points[route].T, color=colour, **line_style(4 * vrp.n))
        for end in (route[0], route[-1])[: 1 + vrp.closed]:  # many such legs would hide the routes
            fading = 1 if len(routes) <= _FEW else 0.15
            ax.plot(*points[[-1, end]].T, color=colour, alpha=fading, linewidth=0.8, zorder=1)
    ax.plot(*points[-1], marker="s", color="black")
    label_map(ax, vrp)


register_family(VRP, draw=_routes)
