"""Run jobs in processes of their own, so that all cores compile and a crash loses only one row.

A job is a function of no arguments. It returns its row, a dict. A job that times something returns
a function instead, once it has compiled. That is called for the row while all other workers wait.
"""

import contextlib
import multiprocessing
import time
import traceback
from multiprocessing.connection import wait

READY = "ready"
_FOR_TIMING = 0.25  # the share of a stage's time in which no slow compiler may hold up the others


class Skipped(Exception):
    """A job needs something optional, which is missing."""


class _Steps:
    """Takes a job, or None to make the timing that the last job returned."""

    def __init__(self, context):
        self._context, self._timing = context, None

    def __call__(self, job):
        step, self._timing = job or self._timing, None
        try:
            with self._context():
                found = step()
        except Skipped as reason:
            return {"status": "skipped", "note": str(reason)}
        except Exception as error:
            note = traceback.format_exception_only(error)[0].partition("\n")[0]
            return {"status": "failed", "note": note, "traceback": traceback.format_exc()}
        if callable(found):
            self._timing = found
            return READY
        return {"status": "ok"} | found


def _serve(connection, context):
    steps = _Steps(context)
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            connection.send(steps(connection.recv()))


class Worker:
    """A process whose jobs run in `context()`. It starts with its first job, and after a `stop`."""

    def __init__(self, context):
        self._context, self._process = context, None

    def send(self, job):
        if self._process is None:
            spawning = multiprocessing.get_context("spawn")
            self.connection, other = spawning.Pipe()
            self._process = spawning.Process(target=_serve, args=(other, self._context))
            self._process.start()
            other.close()
        with contextlib.suppress(ConnectionError):  # `receive` reports that it has died
            self.connection.send(job)

    def receive(self, seconds=0):
        try:
            if self.connection.poll(max(seconds, 0)):
                return self.connection.recv()
        except (EOFError, ConnectionError):
            return {"status": "failed", "note": f"its process ended with status {self.stop()}"}
        self.stop(seconds=0)
        return {"status": "out of time"}

    def stop(self, seconds=1):
        """Give the process so long to end by itself, and then kill it. Returns its exit status."""
        process, self._process = self._process, None
        if process is not None:
            self.connection.close()
            process.join(seconds)
            process.kill()
            process.join()
            return process.exitcode


def run_on(workers, jobs, deadline):
    """Yield each job's name and row as it ends. What is not done by the deadline is given up."""
    waiting, idle, busy, ready = list(jobs.items()), list(workers), {}, {}
    last_wait = deadline - _FOR_TIMING * (deadline - time.monotonic())
    while busy or ready or waiting and time.monotonic() < deadline:
        while waiting and idle and time.monotonic() < deadline:
            worker, (name, job) = idle.pop(0), waiting.pop(0)
            worker.send(job)
            busy[worker] = name
        if busy:
            is_holding_up = ready and time.monotonic() < last_wait
            left = (last_wait if is_holding_up else deadline) - time.monotonic()
            ended = wait([worker.connection for worker in busy], max(left, 0))
            for worker in [w for w in busy if w.connection in ended or not ended]:
                name, found = busy.pop(worker), worker.receive()
                if found == READY:
                    ready[name] = worker
                else:
                    idle.append(worker)
                    yield name, found
            continue
        for name in [name for name in jobs if name in ready]:
            idle.append(worker := ready.pop(name))
            worker.send(None)
            yield name, worker.receive(deadline - time.monotonic())
    yield from ((name, {"status": "out of time"}) for name, _ in waiting)


def run_here(context, jobs, deadline):
    """`run_on` in this process, for a notebook that holds the device. No job is interrupted."""
    steps = _Steps(context)
    for name, job in jobs.items():
        found = steps(job) if time.monotonic() < deadline else {"status": "out of time"}
        yield name, steps(None) if found == READY else found
