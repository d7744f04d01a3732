"""Expectation propagation for one graph: an approximate posterior from dense algebra alone.

Pure JAX, in the manner of BlackJAX's variational algorithms. `init` and `step` take the
`models.Statistics` and `models.GraphPrior` that the exact kernels take, and work in the
precision of the scatter matrix. Start reading at `propagation.py`.
"""

from ggmsel.approximation.draws import Draw, sample
from ggmsel.approximation.marginals import Marginals, edge_marginals
from ggmsel.approximation.propagation import Info, State, init, run, step
from ggmsel.approximation.summaries import Means, posterior_means

__all__ = [
    "Draw",
    "Info",
    "Marginals",
    "Means",
    "State",
    "edge_marginals",
    "init",
    "posterior_means",
    "run",
    "sample",
    "step",
]
