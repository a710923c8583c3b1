"""Count what the real A100 and TPU v5e compilers make of each operator. No device is needed.

Start it with `benchmarks/compilers/survey`, which cuts the network: libtpu would otherwise
call a cloud's metadata server. These are a compiler's counts, not timings.
"""

import os
import sys
import time

if "TPU_SKIP_MDS_QUERY" not in os.environ:
    sys.exit("start this with benchmarks/compilers/survey, which cuts the network")

import jax
import numpy as np
from jax.experimental import topologies

import jaxperm as jp
from benchmarks import programs, report
from benchmarks.compilers import estimate, hlo
from benchmarks.programs import BATCH, COSTS, OPERATORS, SELECTIONS, batch_program, program

# From NVIDIA's published figures for the A100 40 GB.
A100 = {
    "cuda_compute_capability": "{major: 8}",
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 163 << 10,
    "shared_memory_per_core": 164 << 10,
    "l2_cache_size": 40 << 20,
    "device_memory_size": 42_298_834_944,
    "memory_bandwidth": 1_555_200_000_000,
}
KERNELS = dict.fromkeys(["swap", "insertion", "inversion", "block_move", "double_bridge"], 4)
KERNELS |= {"ox": 14, "uobx": 14, "pmx": 20, "upmx": 20, "cx": 28, "scramble": 30, "pbx": 45}
KERNELS |= {"GA step": 35, "search round": 50, "GA-EAX step": 2000}
KERNELS |= {"matrix": 100, "ulx": 100, "subtour_exchange": 600, "path_relinking": 700}
KERNELS |= {"srex": 13_000} | dict.fromkeys(programs.IN_SPACES, 60)
KERNELS_PER_GENE = {"uppx": 8, "er": 10, "eer": 10, "hx": 10}
MEMORY = 32  # times the parents' bytes
NOT_INDEXED = ["pmx", "cx", "ox", "uobx", "inversion", "block_move"]
SEARCHES = {"eax": 1, "two_opt": 1, "or_opt": 1, "GA-EAX step": 3}  # their open loops
SEARCHES |= {"between_routes": 1, "HGS step": 2}  # a descent, and a repair
OPEN_LOOPS = {"exx": 1, "srex": 6}  # each child of srex is aligned, and has two candidates
EAX_BYTES = 4e9 / (300 * 1000 * 4)  # 4 GB at 300 tours of n = 1,000, over the parents' bytes
# Estimated milliseconds: for one instance of a batch, and for one call.
BATCH_BYTES = 8e9
COMPILING, TOUR_COMPILING = 60, 7  # seconds, on a machine where TSP-100 takes the second figure
BATCHES = dict.fromkeys(programs.BATCHES, 10) | {"TSP-100": 0.6, "CVRP-100": 12}
CALLS = {"GA step": 0.2, "VRP": 5, "FlowShop": 1, "JobShop": 5, "100 tabu moves": 40}
ROUNDS = ["GA step", "search round"]
NAMES = list(
    dict.fromkeys(
        [*OPERATORS, *SELECTIONS, *COSTS, *ROUNDS, *SEARCHES, *programs.IN_SPACES, "spaces"]
    )
)
ONLY_CHECKED = ["Branches", "Nesting", "Float scatter sums"]  # they are nearly always zero
LARGE = 16_384  # rows, for the programs that need the most memory for a row
HUNGRY = ["undirected_edge", "eax", "srex", "two_opt", "or_opt", "between_routes"]
HUNGRY += ["ruin_and_recreate", "swap search", "tabu_swaps", "critical_blocks", "critical_swaps"]
HUNGRY += ["iterated_greedy", "iterated_insertion"]


def target(platform, gpu="A100"):
    jax.devices()
    if platform.startswith("tpu"):
        return topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    info = " ".join(
        f"{name}: {value}"
        for name, value in (A100 | (estimate.H100 if gpu == "H100" else {})).items()
    )
    config = f'platform_name: "CUDA" device_description_str: "{gpu}" gpu_device_info {{{info}}}'
    found = topologies.get_topology_desc(platform="cuda", target_config=config, topology="1x1x1")
    return found.devices[0]


def built(function, arguments, device, **options):
    """The optimised program, and its temporary bytes."""
    there = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there),
        jax.eval_shape(lambda: arguments),
    )
    done = jax.jit(function).lower(*shapes).compile(compiler_options=options)
    return hlo.Module.parse(done.as_text()), done.memory_analysis().temp_size_in_bytes


def compiled(name, rows, n, device):
    """The optimised program, and its temporary memory over the parents' bytes."""
    function, arguments = program(name, rows, n)
    parents = 2 if name in OPERATORS and OPERATORS[name].kind == "crossover" else 1
    if name == "spaces" or name in programs.IN_SPACES:
        parents = 2 * len(arguments[1]) if name == "spaces" else len(arguments) - 2
    if name == "optimal_edge":  # real lengths, so that a sum of floats would show
        arguments[3]["problem"] = jp.problems.TSP(np.random.default_rng(0).random((n, n)))
    module, memory = built(function, arguments, device)
    return module, memory / (parents * rows * n * 4)


def estimated(name, rows, n, device):
    given, began = batch_program(name) if name in BATCHES else program(name, rows, n), time.time()
    module, memory = built(*given, device, xla_gpu_collect_cost_model_stats=True)
    took, each = time.time() - began, 1e3 / (BATCH if name in BATCHES else 1)
    model, counted = (float(f"{estimate.Model(module, x).seconds() * each:.2g}") for x in (0, 1))
    return {
        "Estimate, ms": (model, (BATCHES | CALLS)[name]),
        "Counting bytes, ms": (counted, (BATCHES | CALLS)[name]),
        "Branches": (module.launches().branches, 0),
        "Memory, MB": (round(memory / 1e6), BATCH_BYTES / 1e6),
        "Compiling, s": (round(took), COMPILING),
    }


def on_gpu(name, rows, n, device):
    """Each column's count and its budget, None where it has none."""
    module, memory = compiled(name, rows, n, device)
    if memory > MEMORY:  # it may take its rows in chunks, and each chunk would count again
        with jp.using_memory(2**62):
            module = compiled(name, rows, n, device)[0]
    found, is_ga_eax = module.launches(), name == "GA-EAX step"
    loops = (SEARCHES | OPEN_LOOPS).get(
        name, int(name in OPERATORS and "trial" in OPERATORS[name].cost)
    )
    kernels = KERNELS_PER_GENE[name] * n if name in KERNELS_PER_GENE else KERNELS.get(name)
    return {
        "Kernels": (found.kernels, kernels),
        "Branches": (found.branches, int(is_ga_eax)),
        "Open loops": (found.open_loops, loops),
        "Nesting": (found.nesting, min(loops, 1)),
        "Float scatter sums": (module.float_scatter_sums(), 0),
        "Memory": (round(memory, 1), EAX_BYTES if name in SEARCHES else MEMORY),
    }


def at_scale(name, rows, n, device):
    return {"Memory, MB": (round(built(*program(name, rows, n), device)[1] / 1e6), 4000)}


def on_tpu(name, rows, n, device):
    module, memory = compiled(name, rows, n, device)
    return {
        "Indexed": (module.indexed(rows * n / 4), 0 if name in NOT_INDEXED else None),
        "Memory": (round(memory, 1), MEMORY if name in NOT_INDEXED else None),
    }


def batch_on_tpu(name, rows, n, device):
    """Each takes minutes to compile, so CI leaves them out."""
    return {"Memory, MB": (round(built(*batch_program(name), device)[1] / 1e6), None)}


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("platform", choices=["cuda", "memory", "tpu", "tpu-batches", "estimate"])
    parser.add_argument("--only", help="names, with commas")
    parser.add_argument("--rows", type=int)
    parser.add_argument("--n", type=int, default=1000)
    parser.add_argument("--x64", action="store_true", help="with 64-bit types")
    asked = parser.parse_args()
    asked.rows = asked.rows or (LARGE if asked.platform == "memory" else 1024)
    jax.config.update("jax_enable_x64", asked.x64)
    names, measure = {
        "cuda": (NAMES, on_gpu),
        "memory": (HUNGRY, at_scale),
        "tpu": (NOT_INDEXED, on_tpu),
        "tpu-batches": (list(BATCHES), batch_on_tpu),
        "estimate": ([*BATCHES, *CALLS], estimated),
    }[asked.platform]
    names = asked.only.split(",") if asked.only else names
    if unknown := set(names) - {*NAMES, *BATCHES, *CALLS, *programs.LOCAL_SEARCHES}:
        parser.error(f"there is no {', '.join(sorted(unknown))}")
    device = target(asked.platform, "H100" if asked.platform == "estimate" else "A100")
    found = {name: measure(name, asked.rows, asked.n, device) for name in names}
    if "Compiling, s" in found.get("TSP-100", ()):  # a slower machine needs longer for all
        slowness = max(found["TSP-100"]["Compiling, s"][0] / TOUR_COMPILING, 1)
        for row in found.values():
            row["Compiling, s"] = row["Compiling, s"][0], COMPILING * min(slowness, 3)
    columns = [column for column in found[names[0]] if column not in ONLY_CHECKED]
    table = [[name, *(f"{row[column][0]:,}" for column in columns)] for name, row in found.items()]
    note = f"{asked.rows:,} rows of n = {asked.n:,}; JAX {jax.__version__}."
    if asked.platform == "estimate":
        note = f"For one instance in a batch of {BATCH:,}, and then for one call on {note}"
    script = "benchmarks/compilers/survey"
    report.publish(f"survey {asked.platform}", [["", *columns], *table], note, command=script)
    misses = [
        f"{name}: {column.lower()} {value}, over the budget of {budget}"
        for name, row in found.items()
        for column, (value, budget) in row.items()
        if budget is not None and value > budget
    ]
    sys.exit("\n".join(misses) or None)


if __name__ == "__main__":
    main()
