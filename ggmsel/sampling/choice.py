"""The mixtures' choice of moves."""

from ggmsel.kernels.moves import choose_moves
from ggmsel.models import GraphPrior, InverseGamma
from ggmsel.rows.data import Data
from ggmsel.sampling.control.plan import new_trace

__all__ = ["choose_mixture_moves", "choose_moves", "new_trace"]


def choose_mixture_moves(data: Data, prior: GraphPrior) -> tuple[str, ...]:
    """For the paper's mixtures, by size alone: nothing shows the correlations within clusters."""
    learned = isinstance(prior.precision_scale, InverseGamma)
    return ("regression",) if learned and 3 <= data.size <= 40 else ()
