"""Read what a compiled program would launch from its optimised HLO."""

import math
import re
from dataclasses import dataclass, field

NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"}
_HEADER = re.compile(r"(?P<entry>ENTRY )?%(?P<name>\S+) \(.*\{")
_INSTRUCTION = re.compile(
    r" +(?:ROOT )?%(?P<name>\S+) = (?P<type>.*?) (?P<opcode>[a-z][a-z-]*)\((?P<rest>.*)"
)


def entries(instruction):
    """The size of its result, or of the first of several."""
    shape = re.search(r"\[.*?\]", instruction["type"])[0]
    return math.prod(map(int, re.findall(r"\d+", shape)))


@dataclass
class Launches:
    kernels: int = 0  # a counted loop runs its body so often, and not its test; others count once
    branches: int = 0
    open_loops: int = 0  # those whose length the compiler cannot see
    nesting: int = 0  # of open loops

    def add(self, other, times=1):
        self.kernels += times * other.kernels
        self.branches += times * other.branches
        self.open_loops += times * other.open_loops
        self.nesting = max(self.nesting, other.nesting)


@dataclass
class Module:
    entry: str = ""
    computations: dict = field(default_factory=dict)

    @classmethod
    def parse(cls, text):
        module, body = cls(), []
        for line in text.splitlines():
            if header := _HEADER.fullmatch(line):
                body = module.computations[header["name"]] = []
                module.entry = header["name"] if header["entry"] else module.entry
            elif instruction := _INSTRUCTION.fullmatch(line):
                body.append(instruction)
        return module

    def called(self, instruction):
        """The names of the computations that an instruction runs."""
        names = re.findall(r"%([\w.-]+)", instruction["rest"].partition(")")[2])
        return [name for name in names if name in self.computations]

    def launches(self, name=None):
        total = Launches()
        for instruction in self.computations[name or self.entry]:
            opcode, rest = instruction["opcode"], instruction["rest"]
            if opcode not in ("while", "conditional", "call"):
                total.kernels += opcode not in NO_LAUNCH
                continue
            inner = [self.launches(called) for called in self.called(instruction)]
            if opcode == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                body = re.search(r"body=%([\w.-]+)", rest)[1]
                for part in [self.launches(body)] if trips else inner:
                    part.nesting += not trips
                    total.add(part, int(trips[1]) if trips else 1)
                total.open_loops += not trips
            else:
                total.add(max(inner, key=lambda part: part.kernels))
                total.branches += opcode == "conditional"
        return total

    def _find(self, *opcodes):
        return [i for body in self.computations.values() for i in body if i["opcode"] in opcodes]

    def indexed(self, least):
        """Gathers and scatters of single elements, whose result has at least `least` of them."""

        slices = re.compile(r"(offset|update_window)_dims=\{\d")
        found = self._find("gather", "scatter")
        return sum(entries(i) >= least and not slices.search(i["rest"]) for i in found)

    def float_scatter_sums(self):
        """Scatters that add floats, whose result depends on the order of the threads."""
        floats = [i for i in self._find("scatter") if re.match(r"b?f\d", i["type"])]
        combiners = (re.search(r"to_apply=%([\w.-]+)", i["rest"])[1] for i in floats)
        return sum(any(i["opcode"] == "add" for i in self.computations[c]) for c in combiners)
