"""What the prior on edges learned: hubs and communities."""

from functools import cached_property

import jax
import numpy as np
import pandas as pd

from ggmsel.draws import partitions
from ggmsel.draws.graph import flatten
from ggmsel.kernels.structures import structure_name
from ggmsel.results import network
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.sampled import Sampled
from ggmsel.sampling.hyperparameters import structure_states

_SCORED_DRAWS = 1000


class LearnedStructure(GraphPosterior, Sampled):
    """The part of `Fit` that reads the state of the prior's structure."""

    @property
    def structure(self) -> str:
        """The prior on edges: "hubs", "communities" or "uniform"."""
        return structure_name(self._job.prior)

    def _require(self, what: str, *structures: str) -> None:
        if self.structure not in structures:
            raise ValueError(
                f"This fit's structure is {self.structure!r}, which learns no {what}. "
                f"Fit again with prior=ggmsel.Prior(structure={structures[0]!r})."
            )

    @cached_property
    def _hub_scores(self) -> np.ndarray:
        prior = self._job.prior
        states = structure_states(self._run.trace.draws, prior, self._data.size, _SCORED_DRAWS)
        with jax.enable_x64(True):
            return np.asarray(jax.lax.map(prior.inclusion.scores, states))

    def hubs(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each variable's hub score and its number of edges, with intervals; hubs come first.

        The score is its learned propensity for edges: how many the prior now expects of it,
        over what it expects of the median variable. Near 1, the variable is ordinary.
        """
        self._require("hubs", "hubs", "communities")
        degrees = network.node_sums(self._draws, np.ones(self._draws.partial.nnz))
        columns = network.summarise("hub_score", self._hub_scores, level)
        table = pd.DataFrame(columns | network.summarise("degree", degrees, level), self._index)
        return table.sort_values("hub_score", ascending=False, kind="stable")

    @cached_property
    def _community_draws(self) -> np.ndarray:
        """(draws, p), each draw's communities numbered from 0 without gaps."""
        labels = flatten(self._run.trace.draws["community"])
        return np.array([np.unique(x, return_inverse=True)[1] for x in labels])

    @property
    def community_probability(self) -> pd.DataFrame:
        """The probability that two variables share a community; 1 on the diagonal."""
        self._require("communities", "communities")
        return self._frame(partitions.coclustering(self._community_draws))

    def _communities(self) -> tuple[np.ndarray, np.ndarray]:
        if self.structure != "communities":
            return super()._communities()
        draws = self._community_draws
        return partitions.central_partition(draws, draws.max() + 1), draws
