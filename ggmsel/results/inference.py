"""What an engine found, as a plain value, and the optional ability to go on from it.

Every summary, prediction and export reads an `Inference`, and none knows how it was made.
`ggmsel.results.runs` builds one from Markov chains.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from ggmsel.draws.diagnostics import Check, EdgeEstimates
from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.rows import RowDraws
from ggmsel.models import GraphPrior
from ggmsel.rows.data import Data
from ggmsel.sampling.control.placement import Hardware

Variant = tuple[GraphPrior, Callable[[Data], Data]]  # another prior, and a change to each table


class GraphEstimate(NamedTuple):
    """The draws of one graph, with any estimates that are more precise than the draws' means."""

    draws: GraphDraws
    edges: EdgeEstimates
    covariance: np.ndarray | None = None  # its posterior mean; by default taken from the draws
    predictive: GraphDraws | None = None  # to predict with, if they serve better than `draws`


class Wording(NamedTuple):
    """How an engine describes its work. The defaults are those of Markov chains."""

    account: tuple[str, ...]  # the lines of a summary that say how the draws were made
    advice: str  # what to do if a check fails
    passed: str = "The chains converged"
    failed: str = "The chains have not converged"
    passed_means: str = "runs from different starts gave the same answer"
    failed_means: str = "runs from different starts disagree, or were too short to tell"
    remedy: str = "Run again with more draws"  # the report's short form of the advice
    cautions: tuple[str, ...] = ()  # where the answer may be poor even if every check passes
    alternatives: str = ""  # sentences that follow the advice, on remedies besides a longer run


class Linkage(NamedTuple):
    """The joint fit that a group's graph is part of. Its groups all hold the same object."""

    kind: str  # "shared" or "sequence"
    groups: tuple[str, ...]
    centres: tuple[Any, ...] = ()  # by group, as `ties_of` takes them


@dataclass(frozen=True, eq=False)
class Inference:
    """The posterior of a model of one table, in model units."""

    data: Data
    prior: GraphPrior
    graphs: tuple[GraphEstimate, ...]  # just one, except that a mixture has one for each cluster
    rows: RowDraws
    checks: list[Check]
    settings: dict[str, Any]  # plain values; "draws" is the number per chain, before thinning
    wording: Wording
    # The draws (chains, draws, ...) of the prior's own quantities, and the names of those learned.
    hyperparameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    learned: tuple[str, ...] = ()
    linkage: Linkage | None = None
    sampled: bool = True  # whether the edges' probabilities are averages over the draws


class Continuation(Protocol):
    """What a result can do only with the help of the engine that made it."""

    def extend(self, draws: int, hardware: Hardware, progress: bool) -> Any:
        """Return a new result that has ``draws`` more draws in each chain."""

    def save(self, path: Any, exported: dict[str, Any]) -> None:
        """Write the engine's state beside the datasets that were ``exported`` for ArviZ."""

    def prior_probability(self, inference: Inference, marginal: bool) -> np.ndarray:
        """Find each edge's probability without data, as `Fit.bayes_factors` describes."""

    def refit(
        self,
        variants: Sequence[Variant],
        hardware: Hardware,
        progress: bool,
        most_draws: int | None = None,
    ) -> Iterator[Any]:
        """Fit each variant, and give no warnings.

        The settings stay the same, unless ``most_draws`` asks a sampler for one short chain.
        """

    def of_groups(self, parts: Mapping[str, Any], linked: bool) -> "Continuation | None":
        """Combine the named groups' continuations, of which this is the first, if possible."""
