"""Permute a layer's input channels so that 2:4 pruning keeps more weight (Pool and Yu 2021).

A GPU's sparse tensor cores need two zeros in every four neighbouring weights of a row. Which are
neighbours is ours to choose: the layer computes the same if its inputs are permuted to match.
This needs the `models` and `plot` extras, downloads a model of 90 MB, and writes sparsity.png.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
LAYER = "encoder.layer.0.attention.self.query.weight"


def pretrained(model=MODEL, layer=LAYER):
    """A layer's weights `[outputs, inputs]`, from Hugging Face."""
    from huggingface_hub import hf_hub_download
    from safetensors import safe_open

    with safe_open(hf_hub_download(model, "model.safetensors"), "numpy") as tensors:
        return tensors.get_tensor(layer)


def two_least(a, b, c, d):
    """The sum of the two least of four arrays, entry by entry."""
    return jnp.minimum(jnp.minimum(a + b, c + d), jnp.minimum(a, b) + jnp.minimum(c, d))


def dropping(weights):
    """The cost: the magnitude that is pruned when the input channels are in an order."""
    channels = jnp.float32(abs(weights).T)
    return lambda x: two_least(*(channels[x[k::4]] for k in range(4))).sum()


def greedy_swaps(weights):
    """Pool and Yu's baseline: make the best swap of two channels, until none gains."""
    x, at = np.arange(weights.shape[1]), np.arange(weights.shape[1])

    @jax.jit
    def changes(channels):
        """Entry [i, j] is the change in the group of position i, if it gets the channel at j."""
        others = [channels[at ^ k][:, None] for k in (1, 2, 3)]
        dropped = two_least(channels[None], *others).sum(axis=2)
        return jnp.where(at[:, None] // 4 == at // 4, 0, dropped - jnp.diagonal(dropped)[:, None])

    while True:
        change = np.asarray(changes(abs(weights).T[x]))
        i, j = divmod((change + change.T).argmin(), len(x))
        if change[i, j] + change[j, i] > -1e-5 * abs(weights).sum() / len(x):  # beyond rounding
            return x
        x[[i, j]] = x[[j, i]]


def picture(weights, orders):
    """For each named order, the weights that are pruned in a corner, and the share that is kept."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(orders), figsize=(11, 3.6), layout="constrained")
    for ax, (name, x) in zip(axes, orders.items()):
        groups = abs(weights[:, x]).reshape(len(weights), -1, 4)
        pruned = np.where(groups.argsort().argsort() < 2, groups, 0).reshape(weights.shape)
        image = ax.imshow(pruned[:48, :48], cmap="Reds", vmax=np.quantile(abs(weights), 0.95))
        ax.set(title=f"{name}: {1 - pruned.sum() / groups.sum():.2%} kept", xlabel="input channel")
    figure.colorbar(image, label="pruned magnitude")
    return figure


if __name__ == "__main__":
    weights = pretrained()
    cost, n = dropping(weights), weights.shape[1]
    result = jp.solve(cost, n=n, time_limit=60)
    print(result)
    orders = {"no permutation": np.arange(n), "greedy swaps": greedy_swaps(weights)}
    orders["jaxperm"] = result.permutation
    for name, x in orders.items():
        print(f"{name}: {1 - cost(x) / abs(weights).sum():.3%} of the weight is kept")
    picture(weights, orders).savefig("sparsity.png")
