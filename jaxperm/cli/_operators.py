"""`jaxperm operators`."""

import json
from argparse import Namespace

from jaxperm import catalogue


def main(arguments: Namespace) -> int:
    if arguments.json:
        rows = [{k: v for k, v in e._asdict().items() if k != "function"} for e in catalogue.find()]
        print(json.dumps({"operators": rows}))
    else:
        print(f"{catalogue.table()}\n\n* a child has this feature only from its parents")
    return 0
