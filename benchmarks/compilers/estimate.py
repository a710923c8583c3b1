"""Add up XLA's cost model over a program's kernels. These are estimates, and not timings."""

import math
import re

from benchmarks.compilers import hlo

LAUNCH = 3e-6  # seconds: the least that a kernel is taken to cost
BANDWIDTH = 3.35e12  # bytes a second
H100 = {  # from NVIDIA's published figures for the SXM model; the cost model has no A100
    "cuda_compute_capability": "{major: 9}",
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "shared_memory_per_block_optin": 227 << 10,
    "shared_memory_per_core": 228 << 10,
    "l2_cache_size": 50 << 20,
    "device_memory_size": 84_978_434_048,
    "memory_bandwidth": int(BANDWIDTH),
}
_SECTOR = 32  # bytes that a GPU reads for one scattered element


def _arrays(result):
    """The shape and the bytes of each array in a result's type."""
    for bits, sizes in re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", result):
        shape = [int(size) for size in sizes.split(",") if size] or [1]
        yield shape, math.prod(shape) * max(int(bits or 8) // 8, 1)


def _bytes(instruction):
    return sum(size for _, size in _arrays(instruction["type"]))


class Model:
    """The seconds of a compiled module, by the cost model or with `counting_bytes`.

    The model may price a kernel below the time to move its bytes, above all for gathers. Counting
    bytes, a kernel takes at least the time to write its results and to read its operands. An
    operand that is only sliced or gathered from counts for a sector per element, up to its size.
    """

    def __init__(self, module, counting_bytes=False):
        self.module, self.counting_bytes = module, counting_bytes

    def _traffic(self, instruction, body):
        total = _bytes(instruction)
        for parameter in (i for i in body if i["opcode"] == "parameter"):
            users = [i for i in body if re.search(rf"%{re.escape(parameter['name'])}\b", i["rest"])]
            read = 0
            for user in users:
                is_table = user["rest"].startswith(f"%{parameter['name']},")
                elements = sum(math.prod(shape) for shape, _ in _arrays(user["type"]))
                if is_table and user["opcode"] == "dynamic-update-slice":
                    total -= _bytes(user)  # it is written in place
                elif is_table and user["opcode"] in ("gather", "dynamic-slice"):
                    read += _SECTOR * elements if user["opcode"] == "gather" else _bytes(user)
                else:
                    read = math.inf
            total += min(read, _bytes(parameter))
        return total

    def _kernel(self, instruction):
        body = [
            i for name in self.module.called(instruction) for i in self.module.computations[name]
        ]
        is_sort = (
            any(i["opcode"] == "sort" for i in [instruction, *body])
            or "Sort" in instruction["rest"]
        )
        modelled = re.search(r'"exec_time_us":([\d.e+-]+)', instruction["rest"])
        if modelled and not is_sort:
            seconds = float(modelled[1]) * 1e-6
        else:  # it reads and writes once, and a sort does so log2(n) times
            passes = [
                (math.log2(max(s[-1], 2)) if is_sort else 1) * size
                for s, size in _arrays(instruction["type"])
            ]
            seconds = 2 * sum(passes) / BANDWIDTH
        moving = self._traffic(instruction, body) / BANDWIDTH if self.counting_bytes else 0
        return max(LAUNCH, seconds, moving)

    def seconds(self, name=None):
        """Infinite if a loop ends on the data."""
        total = 0.0
        for instruction in self.module.computations[name or self.module.entry]:
            if instruction["opcode"] == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', instruction["rest"])
                body = re.search(r"body=%([\w.-]+)", instruction["rest"])[1]
                total += int(trips[1]) * self.seconds(body) if trips else math.inf
            elif instruction["opcode"] in ("call", "conditional"):
                total += max(map(self.seconds, self.module.called(instruction)))
            elif instruction["opcode"] not in hlo.NO_LAUNCH:
                total += self._kernel(instruction)
        return total
