"""MAP-Elites (Mouret and Clune 2015): the shortest tour of each shape. It writes map_elites.png."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jaxperm as jp

POINTS = jax.random.uniform(jax.random.key(0), (24, 2))


def length_and_shape(x):
    """The cost; and as `aux`, the longest leg and the share of level travel, both in [0, 1]."""
    legs = POINTS[jnp.roll(x, -1)] - POINTS[x]
    lengths = jnp.linalg.norm(legs, axis=1)
    level = abs(legs[:, 0]).sum() / abs(legs).sum()
    return lengths.sum(), jnp.stack([lengths.max() / 2**0.5, level])


class Archive(NamedTuple):
    population: jax.Array  # a tour for each cell
    cost: jax.Array  # infinite while the cell is empty


class MapElites(NamedTuple):
    side: int = 16  # cells along each descriptor
    batch: int = 256

    def init(self, key, population, cost, aux):
        blank = jnp.tile(population[:1], (self.side**2, 1))
        empty = Archive(blank, jnp.full(len(blank), jnp.inf, cost.dtype))
        return self.tell(key, empty, population, cost, aux)[0]

    def ask(self, key, archive):
        keys, is_filled = jax.random.split(key, 3), jnp.isfinite(archive.cost)
        cells = jax.random.choice(
            keys[0], len(is_filled), (2, self.batch), p=is_filled.astype(float)
        )
        cross = jp.compose.with_probability(jp.crossover.ox, 0.3)
        children = cross(keys[1], *archive.population[cells])[0]
        return jp.mutation.inversion(keys[2], children), archive

    def tell(self, key, archive, candidates, cost, aux):
        row, column = jnp.minimum(aux * self.side, self.side - 1).astype(int).T
        is_in_cell = jnp.arange(self.side**2)[:, None] == (row * self.side + column)[None]
        offers = jnp.where(is_in_cell, cost[None], jnp.inf)
        wins = offers.min(axis=1) < archive.cost
        elites = jnp.where(wins[:, None], candidates[offers.argmin(axis=1)], archive.population)
        least = jnp.minimum(offers.min(axis=1), archive.cost)
        return Archive(elites, least), {"coverage": jnp.isfinite(least).astype(float).mean()}


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    elites, key = MapElites(), jax.random.key(1)
    search = jp.Search(elites, jp.Cost(length_and_shape, has_aux=True))
    state = search.init(key, jp.random_population(key, elites.batch, len(POINTS)))
    state, history = jp.run(search, key, state, 500)
    print(
        f"{history.inner['coverage'][-1]:.0%} of the cells are filled; best {state.best_cost:.3f}"
    )

    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    grid = state.inner.cost.reshape(elites.side, elites.side)
    figure.colorbar(
        ax.imshow(grid, origin="lower", extent=(0, 1, 0, 1)), label="length of the elite"
    )
    ax.set(
        xlabel="share of the travel that is east or west", ylabel="longest leg over the diagonal"
    )
    figure.savefig("map_elites.png")
