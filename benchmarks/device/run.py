"""Check and time jaxperm on JAX's default device. See docs/accelerators.md."""

import argparse
import contextlib
import json
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import jax

import jaxperm as jp
from benchmarks import report
from benchmarks.device import (
    estimates,
    limits,
    operators,
    peer,
    placement,
    right,
    tables,
    wide,
    workers,
)
from benchmarks.device.measuring import REAL, REHEARSAL
from jaxperm._core.backend.cores import usable_cores
from jaxperm._core.base import files

STAGES = {  # in order of worth: each one's jobs, and its seconds. What it leaves goes to the next.
    "right": (right.jobs, 140),
    "limits": (limits.jobs, 15),
    "main": (operators.main_jobs, 75),
    "wide": (wide.jobs, 45),
    "peer": (peer.jobs, 15),
    "others": (operators.other_jobs, 55),
    "placement": (placement.jobs, 65),
    "estimates": (estimates.jobs, 85),
}
_MOST_WORKERS, _STARTING = 16, 120  # each holds some of the device's memory; seconds


def _arguments(words):
    parser = argparse.ArgumentParser("python -m benchmarks.device", description=__doc__)
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--out", type=Path, help="the folder for device.json")
    action.add_argument("--publish", type=Path, metavar="FILE", help="put a device.json in docs/")
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=list(STAGES))
    parser.add_argument(
        "--only", nargs="+", default=[""], metavar="TEXT", help="the rows whose names have one"
    )
    parser.add_argument("--rehearse", action="store_true", help="on a CPU, at small shapes")
    parser.add_argument(
        "--seconds",
        type=float,
        help="for the stages together; by default 495 for all of them, and an hour to rehearse",
    )
    parser.add_argument(
        "--workers",
        type=int,
        default=min(usable_cores(), _MOST_WORKERS),
        help="the processes that compile (default: %(default)s); with 0, all runs in this one",
    )
    return parser.parse_args(words)


def _environment(is_rehearsal, cache):
    """For the workers. They share the device's memory, and the programs that they compile."""
    found = {
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "JAX_COMPILATION_CACHE_DIR": cache,
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    if is_rehearsal:
        found |= {"JAX_PLATFORMS": "cpu", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    elif (platforms := os.environ.get("JAX_PLATFORMS")) and "cpu" not in platforms:
        found["JAX_PLATFORMS"] = f"{platforms},cpu"
    return found


def _machine():
    device = jax.devices()[0]
    return {"platform": device.platform, "device": device.device_kind, "machine": report.machine()}


def _begun(path, header):
    """The file's results, to which this run adds, or new ones."""
    if header.pop("status") != "ok":
        sys.exit(f"JAX did not start: {header.get('traceback', header)}")
    results = json.loads(path.read_text(encoding="utf-8")) if path.exists() else header
    if any(results.get(name) != value for name, value in header.items()):
        sys.exit(f"{path} is from another machine or kind of run; give another folder")
    return {"stages": {}} | results


def _measure(asked, run):
    """Run the stages by `run(jobs, deadline)`. Gives the results, and the statuses of this run."""
    path, deadline, statuses = asked.out / "device.json", time.monotonic(), set()
    header = dict(run({"": _machine}, deadline + _STARTING))[""]
    results = _begun(path, header | {"rehearsal": asked.rehearse})
    planned = sum(STAGES[stage][1] for stage in asked.stages)
    allowed = asked.seconds or (3600 if asked.rehearse else planned)
    for stage in asked.stages:
        jobs = STAGES[stage][0](REHEARSAL if asked.rehearse else REAL)
        deadline += STAGES[stage][1] * allowed / planned
        rows = results["stages"].get(stage, {})
        wanted = {k: job for k, job in jobs.items() if any(text in k for text in asked.only)}
        for name, row in run(wanted, deadline):
            report.log(f"{stage}: {name}: {row['status']}", row.get("traceback", ""))
            statuses.add(row["status"])
            if name not in rows or row["status"] in ("ok", "failed"):
                rows[name] = row
            results["stages"][stage] = rows = {k: rows[k] for k in [*jobs, *rows] if k in rows}
            files.write(path, json.dumps(results, indent=1).encode())
    return results, statuses


def main(words=None):
    """Gives the exit status: 1 if a row failed, or if a rehearsal ran out of time."""
    asked = _arguments(words)
    if asked.publish:
        try:
            tables.publish(json.loads(asked.publish.read_text(encoding="utf-8")))
        except (OSError, ValueError) as error:
            sys.exit(f"{asked.publish}: {error}")
        return 0
    asked.out.mkdir(parents=True, exist_ok=True)
    context = partial(jp.using_form, "parallel" if asked.rehearse else "auto")
    with contextlib.ExitStack() as stack:
        cache = stack.enter_context(tempfile.TemporaryDirectory())
        stack.enter_context(mock.patch.dict(os.environ, _environment(asked.rehearse, cache)))
        pool = [workers.Worker(context) for _ in range(asked.workers)]
        for worker in pool:
            stack.callback(worker.stop)
        run = partial(workers.run_on, pool) if pool else partial(workers.run_here, context)
        results, statuses = _measure(asked, run)
    if not statuses:
        sys.exit(f"no row of these stages has {' or '.join(map(repr, asked.only))} in its name")
    print(tables.summary(results))
    return int("failed" in statuses or asked.rehearse and "out of time" in statuses)
