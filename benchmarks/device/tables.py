"""Turn the rows of `device.json` into tables, and into the manual's section and chart."""

from collections import Counter

from benchmarks import report
from benchmarks.device.limits import COPY
from benchmarks.report import figure
from jaxperm._core.base.text import markdown

_COLUMNS = {  # for each timed stage: its heading, and the times that stand beside the device's
    "limits": ("The limits", {}),
    "main": (
        "Operator, rows x n",
        {"Floor": "floor seconds", "Peer": "peer seconds", "Host's CPU": "host seconds"},
    ),
    "wide": ("Warm `solve`, in rounds of 1,024", {"Merging rival": "other seconds"}),
    "others": ("Other operator", {"Floor": "floor seconds"}),
    "placement": ("`solve` of a tour's cost", {"Host's CPU": "other seconds"}),
    "estimates": ("Program", {}),
}


def _timed(results, stage):
    """A stage's rows that have a time, with the floor that the copy's bandwidth gives each."""
    stages = results["stages"]
    copies = [rows[COPY] for rows in stages.values() if "seconds" in rows.get(COPY, {})]
    rate, found = copies and copies[0]["bytes"] / copies[0]["seconds"], {}
    for name, row in stages.get(stage, {}).items():
        if name == COPY and stage == "limits" and "seconds" in row:
            found[f"a copy, at {figure(rate / 1e9)} GB/s"] = row
        elif name != COPY and "seconds" in row:
            floor = {"floor seconds": row["bytes"] / rate} if rate and "bytes" in row else {}
            found[f"{name}, {row['rows']:,} rows" if stage == "others" else name] = row | floor
    return found


def table(results, stage):
    """Microseconds, each followed in brackets by the device's time over it."""
    heading, columns = _COLUMNS[stage]

    def cell(row, key):
        if key not in row:
            return ""
        return f"{figure(1e6 * row[key])} ({figure(row['seconds'] / row[key])})"

    timed = _timed(results, stage)
    words = ["result"] * any("result" in row for row in timed.values())
    rows = [
        [name, figure(1e6 * row["seconds"]), *(cell(row, key) for key in columns.values())]
        + [row[key] for key in words]
        for name, row in timed.items()
    ]
    return markdown([[heading, "Device", *columns, *map(str.title, words)], *rows]) if rows else ""


def _tallies(results):
    counts = {
        stage: Counter(row["status"] for row in rows.values())
        for stage, rows in results["stages"].items()
    }
    return [f"{s}: {', '.join(f'{k} {v}' for v, k in c.items())}" for s, c in counts.items()]


def _legend(results):
    units = "Times are in microseconds, and brackets hold the device's time over that one."
    return f"{units} {results['machine']}"


def summary(results):
    """What a run prints last. The other operators' times are only in the file."""
    tables = [table(results, stage) for stage in _COLUMNS if stage != "others"]
    notes = {}
    for rows in results["stages"].values():
        for name, row in rows.items():
            if "note" in row:
                notes.setdefault(f"{row['status']}, {row['note'][:150]}", []).append(name)
    lines = [f"{note}: {'; '.join(names)}"[:400] for note, names in notes.items()]
    warning = ["A REHEARSAL on a CPU: these times mean nothing."] * results["rehearsal"]
    ending = "\n".join([*lines[:12], *_tallies(results), *warning])
    return "\n\n".join([*filter(None, tables), _legend(results), ending])


def chart(results):
    """The main operators' times, as a Matplotlib figure."""
    from matplotlib.figure import Figure

    rows = _timed(results, "main")
    picture = Figure(figsize=(8, 1 + 0.3 * len(rows)), layout="constrained")
    ax, columns = picture.subplots(), {"jaxperm": "seconds"} | _COLUMNS["main"][1]
    for (name, key), marker in zip(columns.items(), "o|sx"):
        times = {k: 1e6 * row[key] for k, row in enumerate(rows.values()) if key in row}
        ax.plot(list(times.values()), list(times), marker, label=name)
    ax.set_yticks(range(len(rows)), list(rows))
    title = "A rehearsal" if results["rehearsal"] else results["device"]
    ax.set(xscale="log", xlabel="microseconds for a call (lower is better)", title=title)
    ax.invert_yaxis()
    ax.grid(axis="y", alpha=0.3)
    picture.legend(loc="outside lower center", ncols=len(columns))
    return picture


def publish(results):
    """Write the tables and the chart into the manual."""
    if results["rehearsal"] or results["platform"] == "cpu":
        raise ValueError("these times are from a CPU, and only a device's go into the manual")
    if not _timed(results, "main"):
        raise ValueError("the stage 'main' has no times")
    chart(results).savefig(report.DOCS / "device.png")
    parts = [f"![The main operators on {results['device']}](device.png)", _legend(results)]
    parts += filter(None, (table(results, stage) for stage in _COLUMNS))
    parts += [f"Rows of each stage, {'; '.join(_tallies(results))}."]
    report.write_block("device", "\n\n".join([*parts, "Command: `python -m benchmarks.device`"]))
