"""How to move in the models: one algorithm to a file or folder, with BlackJAX's interface.

`gibbs` is one iteration for a graph. It runs the extra moves (`regression` and `joint`,
under the policy in `moves`), and then `griddy`, `scales` and `hyper`. `linked` and `mixture` are
the iterations for several graphs, and `paper` is the published scheme. `general` is the iteration
for any likelihood, and `smc` serves BlackJAX's sequential Monte Carlo.

Example:
    Every example on this page starts from 50 uncorrelated rows of 3 variables.

    >>> import ggmsel, jax, jax.numpy as jnp
    >>> from ggmsel import kernels, models
    >>> prior, key = ggmsel.Prior().for_kernels(3), jax.random.key(0)
    >>> statistics = models.Statistics(50 * jnp.eye(3), jnp.array(50.0))
    >>> start = models.initial_graph(3, prior)
"""

from ggmsel.kernels import (
    general,
    gibbs,
    griddy,
    hyper,
    joint,
    linked,
    mixture,
    pairs,
    paper,
    regression,
    scales,
    smc,
)
from ggmsel.kernels.prior_draws import draw_prior

__all__ = [
    "draw_prior",
    "general",
    "gibbs",
    "griddy",
    "hyper",
    "joint",
    "linked",
    "mixture",
    "pairs",
    "paper",
    "regression",
    "scales",
    "smc",
]
