"""Crossovers: `NAME(key, a, b, **options) -> (c1, c2)`, and `NAME_at` with the choices given."""

from jaxperm.crossover._assignment import path_relinking, path_relinking_at, ulx, ulx_at
from jaxperm.crossover._constructive import dpx, dpx_at, mpx, mpx_at, scx, scx_at
from jaxperm.crossover._cycle import cx, cx_at, ucx, ucx_at
from jaxperm.crossover._edge import eer, eer_at, er, er_at, hx, hx_at
from jaxperm.crossover._edge_exchange import aex, aex_at, exx, exx_at
from jaxperm.crossover._heuristic import heurx, heurx_at
from jaxperm.crossover._mapped import (
    multi_pmx,
    multi_pmx_at,
    pmx,
    pmx_at,
    upmx,
    upmx_at,
    vpmx,
    vpmx_at,
)
from jaxperm.crossover._multi_parent import mppmx, mppmx_at
from jaxperm.crossover._order import (
    nwox,
    nwox_at,
    one_point,
    one_point_at,
    ox,
    ox2,
    ox2_at,
    ox_at,
    priority_ox,
    priority_ox_at,
    uobx,
    uobx_at,
)
from jaxperm.crossover._partition import gapx, gapx_at, gpx, gpx_at
from jaxperm.crossover._position import pbx, pbx_at, voting, voting_at
from jaxperm.crossover._precedence import apx, apx_at, brkx, brkx_at, ppx, ppx_at, uppx, uppx_at
from jaxperm.crossover._routes import srex, srex_at
from jaxperm.crossover._shop import gox, gox_at, pox, pox_at, sbox, sbox_at, sjox, sjox_at
from jaxperm.crossover._subtour import subtour_exchange, subtour_exchange_at
from jaxperm.crossover._transmitting import (
    Trials,
    optimal_edge,
    optimal_edge_at,
    perfect_edge,
    perfect_edge_at,
    undirected_edge,
    undirected_edge_at,
)
from jaxperm.crossover.eax import eax, eax_at

ipmx = pmx
ipmx_at = pmx_at
jox = pox
jox_at = pox_at

__all__ = [
    "Trials",
    "aex",
    "aex_at",
    "apx",
    "apx_at",
    "brkx",
    "brkx_at",
    "cx",
    "cx_at",
    "dpx",
    "dpx_at",
    "eax",
    "eax_at",
    "eer",
    "eer_at",
    "er",
    "er_at",
    "exx",
    "exx_at",
    "gapx",
    "gapx_at",
    "gox",
    "gox_at",
    "gpx",
    "gpx_at",
    "heurx",
    "heurx_at",
    "hx",
    "hx_at",
    "ipmx",
    "ipmx_at",
    "jox",
    "jox_at",
    "mppmx",
    "mppmx_at",
    "mpx",
    "mpx_at",
    "multi_pmx",
    "multi_pmx_at",
    "nwox",
    "nwox_at",
    "one_point",
    "one_point_at",
    "optimal_edge",
    "optimal_edge_at",
    "ox",
    "ox2",
    "ox2_at",
    "ox_at",
    "path_relinking",
    "path_relinking_at",
    "pbx",
    "pbx_at",
    "perfect_edge",
    "perfect_edge_at",
    "pmx",
    "pmx_at",
    "pox",
    "pox_at",
    "ppx",
    "ppx_at",
    "priority_ox",
    "priority_ox_at",
    "sbox",
    "sbox_at",
    "scx",
    "scx_at",
    "sjox",
    "sjox_at",
    "srex",
    "srex_at",
    "subtour_exchange",
    "subtour_exchange_at",
    "ucx",
    "ucx_at",
    "ulx",
    "ulx_at",
    "undirected_edge",
    "undirected_edge_at",
    "uobx",
    "uobx_at",
    "upmx",
    "upmx_at",
    "uppx",
    "uppx_at",
    "voting",
    "voting_at",
    "vpmx",
    "vpmx_at",
]
