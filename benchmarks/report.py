"""What the benchmarks share: options, timing, the machine's name, and writing tables to docs/."""

import argparse
import importlib.metadata
import os
import platform
import re
import sys
import time
from pathlib import Path

import jax

from jaxperm._core.base.text import markdown

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"


def arguments(description, data=False, quick=False):
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    parser.add_argument("--write", action="store_true", help="replace the table in docs/")
    if data:
        parser.add_argument(
            "--data",
            type=Path,
            default=os.environ.get("JAXPERM_DATA"),
            required="JAXPERM_DATA" not in os.environ,
            help="the folder of published instances (default: JAXPERM_DATA)",
        )
    if quick:
        parser.add_argument("--quick", action="store_true", help="a small run")
    return parser


def machine(*peers):
    """The hardware and versions, as a sentence."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    device = jax.devices()[0]
    host = f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"
    hardware = host if device.platform == "cpu" else f"{device.device_kind} (peers on {host})"
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in ("jax", *peers))
    return f"{hardware}; Python {platform.python_version()}, {versions}."


def race(contenders, rounds=7):
    """Each function's best time in seconds. They take turns, so that drift hits all alike."""
    bytearray(30 << 20)  # glibc now reuses freed blocks, so the first race pays no more page faults
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, function in contenders.items():
            spent = 0
            for _ in range(3):
                began = time.perf_counter()
                jax.block_until_ready(function())
                took = time.perf_counter() - began
                best[name], spent = min(best[name], took), spent + took
                if spent > 0.03:
                    break
    return best


def compiled(function, *args):
    """`function` compiled afresh for `args`, and the seconds that took, tracing included."""
    jax.clear_caches()
    began = time.perf_counter()
    program = jax.jit(function).lower(*args).compile()
    return program, time.perf_counter() - began


def figure(value):
    """Two or three significant digits."""
    return (
        ""
        if value is None
        else f"{value:,.0f}"
        if value >= 10
        else f"{value:.2g}"
        if value < 1
        else f"{value:.1f}"
    )


def log(*cells):
    print(*cells, file=sys.stderr, flush=True)


def write_block(name, text):
    """Put the text between the markers of this name, in each page of docs/ that has them."""
    for page in DOCS.glob("*.md"):
        old = page.read_text(encoding="utf-8")
        if found := re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", old, re.S):
            before, after = old[: found.start(1)], old[found.end(1) :]
            page.write_text(f"{before}{text}\n{after}", encoding="utf-8")


def publish(name, rows, *notes, command=None):
    """Print a table; with --write, also put it between its markers in docs/."""
    options = [
        "PATH" if os.path.isabs(word) else word for word in sys.argv[1:] if word != "--write"
    ]
    command = command or f"python -m {sys.modules['__main__'].__spec__.name}"
    command = " ".join([command, *options])
    text = "\n\n".join([markdown(rows), *notes, f"Command: `{command}`"])
    print(text, end="\n\n", flush=True)
    if "--write" in sys.argv:
        write_block(name, text)
