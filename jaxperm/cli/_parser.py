"""The command line's arguments."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

import jaxperm
from jaxperm import catalogue, io
from jaxperm.io.formats._vrplib import ROUNDINGS
from jaxperm.io.sheets._columns import ROLES, STOP_ROLES
from jaxperm.solving._solve import DEFAULT_SECONDS

MAX_POPULATION = 1_000_000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _number(kind: Callable[[str], Any], low: float, high: float) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            wanted = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"{text!r} is not {wanted} from {low:,} to {high:,}")
        return value

    return convert


def _choices(kind: str) -> list[str]:
    return [entry.name for entry in catalogue.find(kind)] + ["none"]


def _names(kind: str) -> Callable[[str], list[str]]:
    def convert(text: str) -> list[str]:
        for name in set(text.split(",")) - set(_choices(kind)):
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(_choices(kind))}")
        return text.split(",")

    return convert


def _pin(text: str) -> tuple[str, str]:
    facility, equals, location = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not FACILITY=LOCATION, such as 2=5")
    return facility.strip(), location.strip()


def _file_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print one JSON object")
    roles = ", ".join(ROLES | STOP_ROLES)
    add = command.add_argument_group("reading FILE").add_argument
    add(
        "--instance",
        metavar="NAME",
        help="one of several in the file, or a workbook's sheet: a name, or a number from 1",
    )
    add("--format", choices=io.FORMATS, metavar="NAME", help="if the content fits two: %(choices)s")
    add("--objective", choices=("makespan", "flowtime"), help="of a flow shop (default: makespan)")
    add("--start", metavar="CITY", help="the first city, as the file names or numbers it")
    add("--end", metavar="CITY", help="the last city; the tour is then open unless --closed")
    add(
        "--open",
        dest="closed",
        action="store_false",
        default=None,
        help="do not return to the start",
    )
    add("--closed", action="store_true", default=None, help="return to the start even with --end")
    add(
        "--fixed-edge",
        dest="fixed_edges",
        nargs=2,
        action="append",
        metavar="CITY",
        help="two cities that the route must join; may be repeated",
    )
    add(
        "--pin",
        dest="pinned",
        type=_pin,
        action="append",
        metavar="FACILITY=LOCATION",
        help="of a QAP, each from 1; may be repeated",
    )
    add(
        "--columns",
        metavar="ROLE=HEADING,...",
        help=f"a sheet's own headings, or column numbers from 1, for: {roles}",
    )
    add("--ignore", action="append", metavar="HEADING", help="a column to skip; may be repeated")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a first row of numbers is a heading",
    )
    add("--missing", metavar="VALUE", help="what marks a missing road, such as -1")
    add(
        "--directed",
        action=argparse.BooleanOptionalAction,
        help="whether an edge that is given once, or half a matrix, goes one way only",
    )
    add("--rows", choices=("jobs", "machines"), help="what each row of a flow shop's times is")
    add("--encoding", metavar="NAME", help="a code page other than Windows-1252, such as cp1251")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , where 1,234 could mean either"
    )
    add = command.add_argument_group("vehicle routing").add_argument
    amount = _number(float, 0, 10**15)
    add("--capacity", type=amount, metavar="LOAD", help="of each vehicle")
    add("--vehicles", type=_number(int, 1, 10**9), metavar="N", help="(default: unlimited)")
    add("--depot", metavar="PLACE", help="(default: the one called depot, or else the first)")
    add("--max-duration", type=amount, metavar="TIME", help="of a route, with service and waits")
    add(
        "--speed",
        type=amount,
        metavar="N",
        help="distance an hour, for times in minutes (default: 60)",
    )
    add("--rounding", choices=ROUNDINGS, help="of a routing file's distances (default: its set's)")


def _search_options(add: Callable[..., Any]) -> None:
    add("file", nargs="?", metavar="FILE", help="the instance (default: a generated tour problem)")
    add("--seed", type=_number(int, 0, 2**32 - 1), default=0, metavar="N", help="(default: 0)")
    add("--plot", metavar="PATH", help="draw the result: .png, .svg or .pdf")


def parser() -> argparse.ArgumentParser:
    """All the commands."""
    top = _Parser(prog="jaxperm", description="Evolve tours, schedules, assignments and orderings.")
    top.add_argument("--version", action="version", version=f"jaxperm {jaxperm.__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    count, size = _number(int, 0, 2**31 - 1), _number(int, 2, MAX_POPULATION)

    solve = commands.add_parser(
        "solve",
        help="search for the best solution",
        description="Search until a limit is met; Ctrl-C prints the best so far. With neither"
        f" --time-limit nor --generations, stop after {DEFAULT_SECONDS} s"
        " or when progress has ceased.",
    )
    add = solve.add_argument
    _search_options(add)
    add(
        "--time-limit",
        type=_number(float, 0, 10**9),
        metavar="S",
        help="seconds, compiling included",
    )
    add("--generations", type=count, metavar="N", help="stop at this generation")
    positive = _number(int, 1, 2**31 - 1)
    add("--evaluations", type=positive, metavar="N", help="stop after so many candidates")
    add("--stagnation", type=positive, metavar="N", help="stop after N generations with no gain")
    add("--keep", type=positive, metavar="N", help="list the N best solutions in the JSON")
    add(
        "--target",
        type=_number(float, -(10**18), 10**18),
        metavar="COST",
        help="stop at this cost or a better one",
    )
    add(
        "--maximize",
        "--maximise",
        action="store_true",
        help="search for the highest cost, such as the longest tour",
    )
    add("--population", type=size, metavar="N", help="individuals on each island (default: from n)")
    add(
        "--islands",
        type=_number(int, 1, 4096),
        metavar="N",
        help="populations (default: one per core or device; one for a long tour)",
    )
    add(
        "--crossover",
        choices=_choices("crossover"),
        metavar="NAME",
        help="a plain GA with: %(choices)s",
    )
    parents = _number(int, 2, 1000)
    add("--parents", type=parents, metavar="K", help="for a crossover such as mppmx (default: 3)")
    add("--mutation", choices=_choices("mutation"), metavar="NAME", help="likewise: %(choices)s")
    add(
        "--device",
        metavar="NAME",
        help="cpu, gpu, tpu or one such as gpu:1 (default: an accelerator if the search suits one)",
    )
    add("--initial", metavar="FILE", help="a solution to start from; the answer is never worse")
    add(
        "--out",
        metavar="PATH",
        help="write the solution: .tour, .sol, .sln, .csv, .tsv, .xlsx, .json, .geojson or .gpx",
    )
    add("--checkpoint", metavar="PATH", help="save the search here, and resume if the file exists")
    _file_options(solve)

    evaluate = commands.add_parser("evaluate", help="print a solution's exact cost")
    evaluate.add_argument("file", metavar="FILE", help="the instance")
    evaluate.add_argument(
        "solution", metavar="SOLUTION", help="a .tour, .sol, .sln, .csv or .json file, or a list"
    )
    _file_options(evaluate)

    compare = commands.add_parser(
        "compare",
        help="find which operators suit a problem",
        description="Run a plain GA with every pairing of the crossovers and mutations named.",
    )
    add = compare.add_argument
    _search_options(add)
    add(
        "--crossover",
        type=_names("crossover"),
        action="extend",
        metavar="A,B",
        help="(default: pmx,cx,ox,ox2,eer)",
    )
    add("--parents", type=parents, metavar="K", help="for a crossover such as mppmx (default: 3)")
    add(
        "--mutation",
        type=_names("mutation"),
        action="extend",
        metavar="A,B",
        help="(default: one that suits)",
    )
    add(
        "--seeds",
        type=_number(int, 2, 10_000),
        default=10,
        metavar="N",
        help="runs of each (default: 10)",
    )
    add(
        "--generations",
        type=_number(int, 1, 10**6),
        default=500,
        metavar="N",
        help="(default: 500)",
    )
    add("--population", type=size, default=100, metavar="N", help="(default: 100)")
    _file_options(compare)

    operators = commands.add_parser("operators", help="list the crossovers and mutations")
    operators.add_argument("--json", action="store_true", help="print one JSON object")
    return top
