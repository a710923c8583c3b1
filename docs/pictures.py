"""Draw the pictures of how-it-works.md: `python docs/pictures.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

A, B = np.arange(8), np.array([2, 6, 3, 4, 7, 1, 5, 0])
AT = np.arange(8)
INSIDE, NONE = np.isin(AT, [2, 3, 4]), AT < 0


def draw(name, rows):
    """Each row is a label, its numbers, and which of them to shade."""
    figure = Figure(figsize=(6.4, 0.45 * len(rows)), layout="constrained")
    ax = figure.subplots()
    for y, (label, values, shaded) in enumerate(rows):
        ax.text(-0.8, y, label, ha="right", va="center")
        for x, value in enumerate(values):
            box = {"boxstyle": "square,pad=0.4", "fc": "#ffd98a" if shaded[x] else "white"}
            ax.text(x, y, f"{value:2}", ha="center", va="center", family="monospace", bbox=box)
    ax.set(xlim=(-6, 7.6), ylim=(len(rows) - 0.4, -0.6))
    ax.axis("off")
    figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=110)


def pmx():
    pointer = AT.copy()
    pointer[B[INSIDE]] = A[INSIDE]
    rows = [("a", A, INSIDE), ("b", B, INSIDE), ("pointer of each item", pointer, pointer != AT)]
    for label in ("doubled once", "doubled twice"):
        rows.append((label, pointer[pointer], pointer[pointer] != pointer))
        pointer = pointer[pointer]
    return [*rows, ("child", np.where(INSIDE, B, pointer[A]), INSIDE)]


def cx():
    pointer = np.where(AT == 0, 0, np.argsort(A)[B])
    rows = [("a", A, NONE), ("b", B, NONE), ("pointer of each position", pointer, pointer == 0)]
    for label in ("doubled once", "doubled twice", "doubled three times"):
        pointer = pointer[pointer]
        rows.append((label, pointer, pointer == 0))
    return [*rows, ("child", np.where(pointer == 0, B, A), pointer == 0)]


def ox():
    keys = np.where(INSIDE, AT, 8 + np.argsort(B)[A])
    ordered = A[np.argsort(keys)]
    rows = [("a", A, INSIDE), ("b", B, np.isin(B, A[INSIDE])), ("key of a's item", keys, INSIDE)]
    return [*rows, ("a, sorted by key", ordered, AT < 3), ("child", np.roll(ordered, 2), INSIDE)]


if __name__ == "__main__":
    for picture in (pmx, cx, ox):
        draw(picture.__name__, picture())
