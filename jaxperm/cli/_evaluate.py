"""`jaxperm evaluate`."""

import json
from argparse import Namespace

from jaxperm.cli import _common
from jaxperm.io._evaluation import evaluation
from jaxperm.io.write._general import cost_text


def main(arguments: Namespace) -> int:
    problem, _ = _common.load(arguments)
    cost, fields = evaluation(arguments.solution, problem)
    note = f"\nnote: {fields['note']}" if "note" in fields else ""
    print(json.dumps(fields) if arguments.json else f"cost: {cost_text(problem, cost)}{note}")
    return _common.feasibility(fields.get("faults", []), "the solution")
