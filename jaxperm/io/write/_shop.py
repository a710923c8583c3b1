"""How the schedule of a flow shop or a job shop is reported and written."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxperm._core.base.text import plain
from jaxperm.io.write._general import item_rows, names
from jaxperm.problems import FlowShop, JobShop
from jaxperm.problems._family import register_family
from jaxperm.problems.shop._job_shop import padding


def _operations(
    shop: FlowShop | JobShop, x: np.ndarray, machines: Sequence[Any]
) -> list[dict[str, Any]]:
    """Each operation's job, machine, start and end, in the order `x`."""
    jobs = names(shop, np.arange(0, shop.n, shop.n // len(shop.times)))
    return [
        {"job": jobs[int(job)], "machine": machines[int(machine)], "start": start, "end": end}
        for job, machine, start, end in shop.schedule(x).tolist()
    ]


def _flow_shop_details(shop: FlowShop, x: np.ndarray) -> dict[str, Any]:
    return {"schedule": _operations(shop, x, range(1, shop.times.shape[1] + 1))}


def _flow_shop_sheet(shop: FlowShop, x: np.ndarray) -> list[list[Any]]:
    """A row for each job, with its start and end on every machine."""
    headings, *rows = item_rows(shop, x)
    headings += [f"{e} {k + 1}" for k in range(shop.times.shape[1]) for e in ("start", "end")]
    times = shop.schedule(x)[:, 2:].reshape(shop.n, -1).tolist()
    return [headings, *(row + own for row, own in zip(rows, times))]


def _real_operations(shop: JobShop, x: np.ndarray) -> dict[int, dict[str, Any]]:
    """The operation at each position of `x`, except those that only pad a short job."""
    m = shop.times.shape[1]
    is_padding = [iter(job) for job in padding(shop).tolist()]
    operations = enumerate(_operations(shop, x, shop.machine_labels or range(m)))
    return {k: operation for k, operation in operations if not next(is_padding[x[k] // m])}


def _job_shop_details(shop: JobShop, x: np.ndarray) -> dict[str, Any]:
    return {"schedule": list(_real_operations(shop, x).values())}


def _job_shop_sheet(shop: JobShop, x: np.ndarray) -> list[list[Any]]:
    """A row for each operation."""
    headings, *items = item_rows(shop, x)
    rows = [
        [place, *items[k][1:], items[k][1], plain(step["machine"]), step["start"], step["end"]]
        for place, (k, step) in enumerate(_real_operations(shop, x).items(), 1)
    ]
    return [[*headings, "job", "machine", "start", "end"], *rows]


register_family(FlowShop, details=_flow_shop_details, sheet=_flow_shop_sheet)
register_family(JobShop, details=_job_shop_details, sheet=_job_shop_sheet)
