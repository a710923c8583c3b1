"""What all the plots share: figures, files, and the items' names."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._core.base import files
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.text import plain
from jaxperm.io.write._general import names
from jaxperm.problems import (
    Problem,
)
from jaxperm.problems._family import register_family

NAMED = 40  # more items than this are drawn without their names
LITERAL = {"parse_math": False, "usetex": False}


def new_figure(width: float = 6) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("plots need matplotlib: pip install matplotlib") from None

    class Shown(Figure):  # a notebook shows it without pyplot
        def _repr_png_(self) -> bytes:
            return rendered(self, "png")

    return Shown(figsize=(width, 4.8), layout="constrained")


def rendered(figure: Any, format: str) -> bytes:
    data = io.BytesIO()
    figure.savefig(data, format=format, dpi=110)
    return data.getvalue()


def axes(ax: Any) -> Any:
    return new_figure().subplots() if ax is None else ax


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def shown_names(problem: Problem, x: Any) -> list[str]:
    return [shortened(plain(name), 24) for name in names(problem, list(x))]


def check_format(path: PathLike) -> str:
    """The image format that the extension of `path` names."""
    format, known = (
        Path(path).suffix.lower()[1:] or "png",
        new_figure().canvas.get_supported_filetypes(),
    )
    if format not in known:
        raise ValueError(f"{path}: cannot draw a .{format} file; use .png, .svg or .pdf")
    return format


def save(figure: Any, path: PathLike) -> None:
    """Write `figure` atomically, in the format that the extension names.

    Args:
        figure: A matplotlib figure.
        path: The file's path.

    Examples:
        >>> tsp = jp.io.read("examples/towns.csv")
        >>> jp.plot.save(jp.plot.solution(tsp, range(10)), "route.png")
    """
    files.write(path, rendered(figure, check_format(path)))


def draw_matrix(ax: Any, problem: Problem, matrix: Any, x: np.ndarray, what: str) -> None:
    from matplotlib.colors import PowerNorm

    image = ax.imshow(np.asarray(matrix)[np.ix_(x, x)], cmap="Blues", norm=PowerNorm(0.4))
    ax.figure.colorbar(image, ax=ax, label=what)
    if len(x) <= NAMED:
        ax.set_xticks(range(len(x)), shown_names(problem, x), rotation=90, fontsize=7, **LITERAL)
        ax.set_yticks(range(len(x)), shown_names(problem, x), fontsize=7, **LITERAL)


def draw_items(ax: Any, problem: Problem, x: np.ndarray) -> None:
    """The item at each position, for a problem that has no picture of its own."""
    ax.plot(x, ".")
    ax.set(xlabel="position", ylabel="item")


register_family(Problem, draw=draw_items)
