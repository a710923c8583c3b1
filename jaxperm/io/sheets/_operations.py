"""A sheet with a row for each operation of a job shop."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from jaxperm.io._readings import Draft
from jaxperm.io.sheets import _layout
from jaxperm.io.sheets._account import account
from jaxperm.io.sheets._columns import ROLES, Columns
from jaxperm.io.sheets._names import require_one_spelling
from jaxperm.io.text._sheet import Sheet, cell_at, find_column
from jaxperm.io.text._source import MAX_ITEMS, quoted
from jaxperm.problems import JobShop

FLEXIBLE = "flexible job shops, with a choice of machines, are not supported"
_CHOICE = re.compile(r"\s*(?:[|;,/+]|\bor\b)\s*")


def _step(cell: str) -> tuple[str, str]:
    """What comes before the number in a step such as 3 or Op3, and that number."""
    prefix = re.sub(r"(?:^-)?[\d.,]*$", "", cell)
    return prefix, cell.removeprefix(prefix)


def _check_repeats(
    sheet: Sheet, found: Columns, column: int, jobs: list[str], machines: list[str]
) -> None:
    """Refuse a step that a job has twice, if this column numbers or names the steps."""
    heading = cell_at((found.header or (0, []))[1], column)
    pairs = [(job, cell_at(row, column)) for job, (_, row) in zip(jobs, found.rows)]
    steps = list(dict.fromkeys(pairs))
    firsts = {step for _, step in dict(reversed(steps)).items()}
    is_named = find_column([heading], f"{ROLES['name']} {ROLES['step']}")
    is_numbering = len(firsts) == 1 and all(
        a[0] != b[0] or (len(a[1]), a[1]) < (len(b[1]), b[1]) for a, b in pairwise(steps)
    )
    is_choice = len(set(jobs)) < len(steps) < len(set(zip(pairs, machines))) == len(pairs)
    if is_choice and (is_named or is_numbering) and all(step for _, step in steps):
        row = next(k for k, pair in enumerate(pairs) if k >= len(steps) or pair != steps[k])
        cause = f"job {quoted(jobs[row])} has step {quoted(pairs[row][1])} twice; {FLEXIBLE}"
        advice = f"if both are to be done, use --ignore {quoted(heading)}"
        raise sheet.source.error(found.rows[row][0], f"{cause}; {advice}")


def _in_order(sheet: Sheet, found: Columns, jobs: list[str]) -> list[int]:
    """The rows by their `step`, if there is one."""
    if "step" not in found.roles:
        return list(range(len(jobs)))
    cells = [(line, [_step(cell_at(row, found.roles["step"]))[1]]) for line, row in found.rows]
    steps = _layout.values(sheet, cells, [0], 1)[:, 0].tolist()
    seen = set()
    for (line, _), job, step in zip(found.rows, jobs, steps):
        if (job, step) in seen:
            raise sheet.source.error(line, f"job {quoted(job)} has step {step:g} twice; {FLEXIBLE}")
        seen.add((job, step))
    return sorted(range(len(jobs)), key=steps.__getitem__)


def draft(sheet: Sheet, found: Columns) -> Draft:
    """The job shop. A short job is padded with steps that take no time."""
    source, rows = sheet.source, found.rows
    if (
        "step" in found.roles
        and len({_step(cell_at(row, found.roles["step"]))[0] for _, row in rows}) > 1
    ):
        del found.roles["step"]  # it names the operations, and does not number them
    jobs, machines = ([cell_at(c, found.roles[k]) for _, c in rows] for k in ("name", "machine"))
    for names in (jobs, machines):
        require_one_spelling(source, zip((line for line, _ in rows), names))
    times = _layout.values(sheet, rows, [found.roles["processing"]], found.width)[:, 0]
    uses = Counter(part for machine in set(machines) for part in set(_CHOICE.split(machine)))
    for (line, _), job, machine, time in zip(rows, jobs, machines, times):
        if not (job and machine and time >= 0):
            raise source.error(line, "an operation needs a job, a machine and a time of 0 or more")
        parts = _CHOICE.split(machine)
        if len(parts) > 1 and (set(machine) & set("|;") or max(map(uses.__getitem__, parts)) > 1):
            raise source.error(line, f"{quoted(machine)} is several machines; {FLEXIBLE}")
    for column in set(range(min(found.width, 1000))) - set(found.roles.values()):
        _check_repeats(sheet, found, column, jobs, machines)
    account(sheet, found, found.roles)
    routes: dict[str, list[int]] = {job: [] for job in jobs}
    for row in _in_order(sheet, found, jobs):
        routes[jobs[row]].append(row)
    number = {name: k for k, name in enumerate(dict.fromkeys(machines))}
    m = max(len(number), *map(len, routes.values()))
    source.count(rows[-1][0], "the number of jobs times machines", m * len(routes), MAX_ITEMS)
    table = np.array([route + route[-1:] * (m - len(route)) for route in routes.values()])
    is_real = np.arange(m) < np.array([[len(route)] for route in routes.values()])
    return JobShop, {
        "machines": np.array([number[name] for name in machines])[table],
        "times": np.where(is_real, times[table], 0),
        "name": source.name,
        "labels": list(map(sheet.name, routes)),
        "machine_labels": list(map(sheet.name, number)),
    }
