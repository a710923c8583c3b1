import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jaxperm as jp
from jaxperm.problems import TSP, FlowShop, JobShop, WeightedTardiness

NAMES = [f"Llanfairpwllgwyngyllgogerych {i}" for i in range(4)]
HISTORY = jp.Info(np.array([123456789, 123456781]), np.array([123456799.0, 123456790]), np.zeros(2))
PLACES = [[46.2, 6.1], [47.4, 9.4], [47.6, 7.6], [46.0, 9.0]]


def drawn(problem):
    figure = jp.plot.result(problem, np.arange(problem.n), HISTORY)
    FigureCanvasAgg(figure).draw()
    return figure


@pytest.mark.parametrize(
    "problem",
    [
        TSP.from_coordinates(PLACES, metric="haversine", labels=NAMES, name="A long name " * 12),
        WeightedTardiness([1, 2, 3, 4], due=[1, 1, 9, 9], labels=NAMES),
        FlowShop([[1, 9], [9, 1], [1, 1], [30, 2]], labels=NAMES),
    ],
    ids=lambda problem: type(problem).__name__,
)
def test_no_label_is_clipped(problem):
    figure = drawn(problem)
    ax = figure.axes[1]
    for frame, texts in ((figure.bbox, [ax.title, ax.yaxis.label]), (ax.bbox, ax.texts)):
        for box in (text.get_window_extent() for text in texts if text.get_text()):
            assert frame.contains(*box.min) and frame.contains(*box.max)


def test_costs_have_sensible_digits_and_their_unit():
    left, right = drawn(TSP.from_coordinates(PLACES, metric="haversine", name="trip")).axes
    assert right.get_title() == "trip: cost 853.5 km" and left.get_ylabel() == "cost (km)"
    assert "123,456,790" in [label.get_text() for label in left.get_yticklabels()]


@pytest.mark.parametrize("labels, first", [(None, 0), ([1, 2], 1)])
def test_jobs_and_machines_are_numbered_alike(labels, first):
    ax = drawn(JobShop([[0, 1], [1, 0]], [[3, 2], [4, 1]], labels=labels)).axes[1]
    machines = [label.get_text() for label in ax.get_yticklabels()]
    assert (
        machines == sorted({text.get_text() for text in ax.texts}) == [f"{first}", f"{first + 1}"]
    )
