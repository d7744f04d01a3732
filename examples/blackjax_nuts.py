"""Interleave the graph kernel with BlackJAX's NUTS, which samples the rows' mean.

Each block calls its ``init`` again, since the other has changed its target.
"""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np

import ggmsel
from ggmsel import kernels, models

SIZE = 6


def main():
    rows = jnp.asarray(2.0 + ggmsel.simulate.rows(ggmsel.simulate.precision("banded", SIZE), 300))
    prior = ggmsel.Prior().for_kernels(SIZE)

    def statistics(mean):
        return models.Statistics((rows - mean).T @ (rows - mean), jnp.asarray(float(len(rows))))

    def step(position, key):
        (mean, graph), (mean_key, graph_key) = position, jax.random.split(key)
        precision = models.precision_of(graph, prior)

        def log_density(mean):
            return models.log_likelihood(precision, statistics(mean)) - jnp.sum(mean**2) / 200

        nuts = blackjax.nuts(log_density, step_size=0.02, inverse_mass_matrix=jnp.ones(SIZE))
        mean = nuts.step(mean_key, nuts.init(mean))[0].position
        gibbs = kernels.gibbs.as_top_level_api(statistics(mean), prior)
        graph = gibbs.step(graph_key, gibbs.init(graph))[0].position
        return (mean, graph), (mean, graph.correlation != 0)

    start = rows.mean(axis=0), models.initial_graph(SIZE, prior)
    _, (means, edges) = jax.lax.scan(step, start, jax.random.split(jax.random.key(0), 1000))
    print("Mean, simulated as 2:", np.mean(np.asarray(means)[200:], axis=0).round(2))
    print(
        "Edges:", np.argwhere(np.triu(np.mean(np.asarray(edges)[200:], axis=0), 1) > 0.5).tolist()
    )


if __name__ == "__main__":
    main()
