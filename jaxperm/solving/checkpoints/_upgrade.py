"""All that is known of earlier formats. Each function leaves a current file as it is.

- Versions 1 and 2 hold one `State` as named arrays, with no history. Version 1 identifies points by
  the distances between them. A search in Python kept its books in the state's `extra`.
- Version 3 holds any pytree, with the import path of each class. `solve` wrote one layout for a
  compiled search, and another for one on the host. A GA's default mutation was an inversion.
"""

import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Islands, IslandState, LearningAnnealer, Search, SearchState, State
from jaxperm.algorithms._guide import Guide
from jaxperm.algorithms._protocols import problem_of
from jaxperm.algorithms._ranks import ranks
from jaxperm.algorithms._values import GeneValues
from jaxperm.problems import Problem
from jaxperm.problems._base import identity
from jaxperm.problems._metrics import SPHERICAL
from jaxperm.solving._answers import FORGOTTEN
from jaxperm.solving._arguments import Request
from jaxperm.solving.checkpoints._format import VERSION, Stored
from jaxperm.solving.checkpoints._settings import described, difference
from jaxperm.solving.objective._hashes import plain_keys

# The search of each shop's recipe, and the one in that recipe's older checkpoints.
_SUCCEEDED = {"critical_blocks": "hill_climb", "iterated_greedy": "insertion"}
_SPACE = re.compile(r"(\w+) \(([\d, ]*)\) ([0-9a-f]{16})")
_WITNESSES = 3


def upgraded(stored: Stored) -> Stored:
    """The file with today's pytrees and descriptions."""
    if stored.version == VERSION:
        return stored
    header = stored.header
    if stored.version < 3:
        arrays: Any = {entry[0]: x for entry, x in zip(header["arrays"], stored.arrays)}
        extra = {k.removeprefix("extra."): arrays.pop(k) for k in list(arrays) if "." in k}
        state = State(**arrays, extra=extra)
        stored.put("state", IslandState(state) if header["islands"] else state)
    for name in header.keys() & {"state", "history", "asked"}:
        header[name] = _without_modules(header[name])
    header["algorithm"] = _with_spaces(header["algorithm"])
    own = header["algorithm"]
    if isinstance(own, dict) and "GA" in (own.get("type"), _field(own, "algorithm", "type")):
        _add_ranks(stored)
    return stored


def _field(described: Any, *names: str) -> Any:
    for name in names:
        described = described.get(name) if isinstance(described, dict) else None
    return described


def _without_modules(outline: Any) -> Any:
    if isinstance(outline, int):
        return outline
    name = re.split("[:.]", outline[0])[-1] + "'" * (":" in outline[0])
    return [name, [[key, _without_modules(child)] for key, child in outline[1]]]


def _with_spaces(value: Any) -> Any:
    """A space was one string, which lacked its n."""
    if isinstance(value, dict):
        return {name: _with_spaces(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_spaces, value))
    if isinstance(value, str) and (found := _SPACE.fullmatch(value)):
        shape = list(map(int, re.findall(r"\d+", found[2])))
        return {"type": found[1], "shape": shape, "space": found[3]}
    return value


def _add_ranks(stored: Stored) -> None:
    """A GA with several objectives did not keep its ranks before version 3."""
    state = stored.tree("state")
    has_islands = isinstance(state, IslandState)
    own: Any = state.islands if has_islands else state
    if isinstance(own, State) and own.cost.ndim == 2 + has_islands and "rank" not in own.extra:
        each = [ranks(jnp.asarray(x), None)[0] for x in own.cost.reshape(-1, *own.cost.shape[-2:])]
        own = own._replace(extra=own.extra | {"rank": jnp.stack(each).reshape(own.cost.shape[:-1])})
        stored.put("state", IslandState(own) if has_islands else own)


def settings(stored: Stored, algorithm: object) -> Any:
    """The stored settings as today's release would record them for this algorithm, if it is theirs.

    None if today's algorithm has taken the place of theirs.
    """
    was, now = stored.header["algorithm"], described(algorithm)
    if stored.version == VERSION:
        return was
    if (_field(was, "type"), _field(now, "type")) == ("GA", "LearningAnnealer"):
        return None if "solve" in stored.header else was  # `generations=` chose a GA
    problem, names = problem_of(algorithm), {}
    if stored.version == 1 and isinstance(problem, Problem):
        names = dict.fromkeys(_names_in_version_1(stored, problem), described(problem))

    def translated(was: Any, now: Any) -> Any:
        if isinstance(was, list) and isinstance(now, list) and len(was) == len(now):
            return list(map(translated, was, now))
        if isinstance(was, str) and was in names:
            return names[was]
        if not isinstance(now, dict):
            return was
        if not isinstance(was, dict):  # a user's class was recorded by its name or its values
            return now if was in (now.get("type"), list(now.values())[1:]) else was
        if _SUCCEEDED.get(_search_name(now)) == _search_name(was):
            was = {"cost": was["cost"]}  # its population goes on under today's recipe
        if _is_default_mutation(was, now):  # which has changed, and its rate with it
            was = was | {"mutation": now["mutation"]}
            if (was.get("mutation_rate"), now["mutation_rate"]) == ("0.2", "0.5"):
                was["mutation_rate"] = "0.5"
        if stored.version == 1 and (was.get("replacement"), now.get("replacement")) == (
            "generational",
            "mu+lambda",
        ):
            was = was | {"replacement": "mu+lambda"}  # the default has changed
        return {name: translated(value, now.get(name)) for name, value in was.items()}

    return translated(was, now)


def _is_default_mutation(was: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether these are the settings of a GA with its default mutation, then and now."""
    old, new = was.get("mutation"), now.get("mutation")
    is_of_a_space = all(all(_field(x, "is_usual") or [False]) for x in (old, new))
    is_alike = is_of_a_space and difference(old, new) is None
    return "mutation_rate" in now and (is_alike or (old, new) == ("inversion", "mixed_moves"))


def refit(stored: Stored, algorithm: object) -> None:
    """Give a `LearningAnnealer` of version 3, which had one solution and no weights, today's state.

    It keeps its solution, its place in the cycle of cooling, and its models.
    """
    if stored.version != 3:
        return
    state = stored.tree("state")
    own: Any = state.islands if isinstance(state, IslandState) else state
    while isinstance(algorithm, Islands | Search):
        algorithm = algorithm.algorithm
    is_annealer = isinstance(own, SearchState) and hasattr(own.inner, "rejected")
    if not (is_annealer and isinstance(algorithm, LearningAnnealer)):
        return

    def refitted(old: Any) -> PyTree:
        new = algorithm.init(jax.random.key(0), old.x, old.cost[None])
        if isinstance(new.guide, Guide) and isinstance(old.guide, Guide):
            new = new._replace(guide=Guide(*old.guide[:2], *new.guide[2:]))
        if isinstance(new.guide, GeneValues) and isinstance(old.guide, GeneValues):
            new = new._replace(guide=GeneValues(old.guide.tally, new.guide.usual))
        record = old.record if old.record.shape == new.record.shape else new.record
        return new._replace(cooling=old.cooling, record=record)

    inner = jax.tree.map(jnp.asarray, own.inner)
    if own is state:
        stored.put("state", own._replace(inner=refitted(inner)))
    else:
        stored.put("state", IslandState(own._replace(inner=jax.vmap(refitted)(inner))))


def _search_name(settings: dict[str, Any]) -> str:
    search = settings.get("local_search")
    return str(search[0] if isinstance(search, list) and search else search)


def _names_in_version_1(stored: Stored, problem: Any) -> list[str]:
    """Its hash of distances; or the stored one, if another CPU's trigonometry has changed that.

    The stored costs must then vouch for the instance.
    """
    state = stored.tree("state")
    state = state.islands if isinstance(state, IslandState) else state
    names = [f"{type(problem).__name__} {problem.digest()}"]
    if getattr(problem, "metric", None) in SPHERICAL and problem.n == state.population.shape[-1]:
        found = np.asarray(problem(state.population))
        margin = 8 * np.finfo(np.float32).eps if found.dtype.kind == "f" else 0
        same = found.shape == state.cost.shape and np.allclose(found, state.cost, margin, 0)
        if same and np.array_equal(problem.repair(state.best), state.best):
            names += re.findall("TSP [0-9a-f]{64}", str(stored.header["algorithm"]))
    return names


def as_a_run(stored: Stored, request: Request, today: dict[str, Any]) -> None:
    """Give an earlier checkpoint of `solve` today's layout. `today` is the request's identity."""
    if stored.version == VERSION:
        return
    if _field(stored.header, "notes", "sign") is not None:
        _from_the_host(stored, request, today)
    elif isinstance(stored.tree("state"), IslandState):
        _from_islands(stored, request, today)


def _put_run(stored: Stored, x: PyTree, scores: list[Any], **fields: Any) -> None:
    stored.put("solutions", x)
    usual = {"answers": len(scores), "digests": [], "stepper": {}}
    stored.header["solve"] = usual | {"scores": scores} | fields


def _function(cost: list[Any]) -> dict[str, Any]:
    return {"problem": None} | dict(zip(("cost", "items", "k", "space"), [*cost, None]))


def _from_islands(stored: Stored, request: Request, today: dict[str, Any]) -> None:
    """A compiled search. That of a function was a GA or a `Search`."""
    header, state = stored.header, stored.tree("state").islands
    algorithm = _field(header, "algorithm", "algorithm") or {}
    cost, searched = algorithm.get("cost"), {"constraint": None, "noisy": False}
    is_of_function = isinstance(cost, list) or str(cost).startswith("Function ")
    is_of_function |= request.is_function and str(cost).startswith("Negated ")
    if is_of_function:
        searched |= _function(cost[0]) if isinstance(cost, list) else {"problem": None}
        searched["maximize"] = cost[1] == -1 if isinstance(cost, list) else "Negated" in str(cost)
        header["algorithm"] = algorithm.get("settings", algorithm)
        if isinstance(header["algorithm"], dict):
            header["algorithm"].pop("cost", None)
    elif algorithm.get("type") == "Search" and request.algorithm is not None:
        problem = (
            request.given.negated()
            if request.maximize and not request.is_function
            else request.given
        )
        searched["problem"] = today["problem"] if cost == described(problem) else cost
        header["algorithm"] = algorithm["settings"]
    made, history = int(state.generation[0]), stored.tree("history")
    inner = state.inner if isinstance(state, SearchState) else state
    size = _field(header, "notes", "population") or (
        inner.cost.shape[1] if isinstance(inner, State) else 1
    )
    spent = len(state.generation) * size * (made + 1)
    if isinstance(history, tuple) and len(history) == 4 and len(history[3]):
        spent = int(history[3][-1])
    order = np.lexsort((state.improved, state.best_cost))
    x, costs = rows.at((state.best, state.best_cost), order)
    if isinstance(inner, State):
        x, costs = rows.joined(
            (x, costs), rows.at((inner.population, inner.cost), (0, slice(-_WITNESSES, None)))
        )
    scores = [(0, cost if is_of_function else None, 0) for cost in costs.tolist()]
    counts = {
        "generation": made,
        "evaluations": spent,
        "stood": made - int(state.improved[order[0]]),
    }
    _put_run(stored, x, scores, objective=searched, answers=1, **counts)


def _from_the_host(stored: Stored, request: Request, today: dict[str, Any]) -> None:
    header = stored.header
    was, sign = header["algorithm"], header["notes"]["sign"]
    searched = {name: was[name] for name in ("noisy", "constraint", "algorithm") if name in was}
    searched["maximize"] = [x < 0 for x in sign] if isinstance(sign, list) else sign < 0
    if isinstance(was["cost"], list):
        searched |= _function(was["cost"])
    else:
        is_same = not request.is_function and was["cost"] == identity(request.given)
        searched["problem"] = today["problem"] if is_same else was["cost"]
    own, arrays = (
        (header["host"], stored.tree("ledger")) if stored.version == 3 else _books(stored, request)
    )
    x, scores = arrays.pop("top"), [(*score, 0) for score in own["top"]]
    stepper = {"standing": own["standing"], "scores": own["scores"]}
    stepper["counted"] = own["standing"][1] if own["standing"] else own["evaluations"]
    if searched.get("noisy"):
        extra, scores = stored.tree("extra"), [(*score[:2], np.inf) for score in scores]
        arrays |= {"draws": extra["window"]} if "window" in extra else {}
        if "answers" in extra:
            x, scores = extra["answers"][0], extra["answers"][1].tolist()
            stepper["chosen_at"] = int(extra["chosen_at"])
    stored.put("stepper", arrays | {"asked": stored.tree("asked")})
    header["algorithm"] = None  # the options of its GA were not recorded
    sizes = {"population": own["size"]} if stored.version == 3 else {}
    header["notes"] = {"seed": header["notes"]["seed"]} | sizes
    counts = {name: own[name] for name in ("generation", "evaluations", "stood")}
    _put_run(stored, x, scores, objective=searched, stepper=stepper, **counts)


def _books(stored: Stored, request: Request) -> tuple[dict[str, Any], dict[str, Any]]:
    """Version 2 kept the scores of its population and its top alone, as words of a `State`."""
    state = stored.tree("state")
    if state.population.shape[-1] != request.form.n:
        raise stored.refusal("it belongs to another instance")

    def wide(name: str, dtype: type = np.float64) -> Any:
        return np.array(state.extra[name]).view(dtype)

    (evaluations, size), x = (
        wide("counts", np.uint64).tolist(),
        request.form.genomes(state.population),
    )
    scores: dict[int, Any] = dict.fromkeys(wide("seen", np.uint64).tolist(), FORGOTTEN)
    scores |= zip(plain_keys(x).tolist(), wide("score").tolist())
    fields = {"evaluations": evaluations, "size": size, "generation": int(state.generation)}
    fields |= {"stood": int(state.generation - state.improved), "standing": None}
    fields |= {"scores": [*scores.values()], "top": wide("top_score").tolist()}
    arrays = {"keys": np.fromiter(scores, np.uint64), "bloom": state.extra["bloom"]}
    stored.put("state", state._replace(population=x, extra={}))
    return fields, arrays | {"top": request.form.genomes(state.extra["top"])}
