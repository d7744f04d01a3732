"""Stored draws of what a model says of each person, in standardised units."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ggmsel.draws.graph import GraphDraws, flatten, symmetric, with_values
from ggmsel.draws.trace import Thinned, Trace


@dataclass(frozen=True, eq=False)
class PeopleDraws:
    """The draws of each person are thinned further than the rest, and `nearest` matches them up.

    A field is None where the model lacks it.
    """

    chains: int
    intercepts: np.ndarray  # (draws, waves, p)
    between: GraphDraws | None
    nearest: np.ndarray  # for each ordinary draw, the latest of those below
    means: np.ndarray | None  # (fewer draws, people, p), perhaps with padding
    partial: np.ndarray | None  # (fewer draws, people, pairs)
    scales: np.ndarray | None  # (fewer draws, people, p)
    lags: np.ndarray | None  # (fewer draws, people, p, p)
    partial_variation: np.ndarray | None  # (draws, pairs): the standard deviation across people
    lag_variation: np.ndarray | None  # (draws, p, p)

    def of_person(self, place: int) -> GraphDraws:
        """The draws of one person's graph under random effects."""
        partial, scales, means = (
            self._of(x, place) for x in (self.partial, self.scales, self.means)
        )
        inverses = np.linalg.inv(symmetric(-partial, scales.shape[1], 1.0))
        inflation = np.diagonal(inverses, axis1=1, axis2=2)
        return GraphDraws(self.chains, sparse.csr_array(partial), scales, inflation, means)

    def precisions(self, block: np.ndarray, place: int) -> np.ndarray:
        """One person's precisions that go with some of the ordinary draws."""
        partial, scales = (
            self._of(x, place)[self.nearest[block]] for x in (self.partial, self.scales)
        )
        return symmetric(-partial, scales.shape[1], 1.0) * scales[:, None] * scales[..., None]

    @staticmethod
    def _of(draws: np.ndarray | None, place: int) -> np.ndarray:
        assert draws is not None
        return draws[:, place].astype(float)


def stored_between(store: Thinned) -> GraphDraws:
    """The draws of the graph of people's means."""
    correlation = store["between_correlation"]
    scales, inflation, means = (store[x] for x in ("between_scales", "between_inflation", "mean"))
    partial = with_values(correlation, -correlation.data)
    means = flatten(means) if means.ndim == 3 else None  # a mixture has them for each cluster
    return GraphDraws(len(scales), partial, flatten(scales), flatten(inflation), means)


def stored_people(trace: Trace) -> PeopleDraws | None:
    store, rare = trace.draws, trace.imputed
    if "intercepts" not in store.names:
        return None
    chains, length = store["intercepts"].shape[:2]
    kept = rare["person_means"].shape[1] if "person_means" in rare.names else 1
    latest = np.minimum(np.arange(length) * store.stride // rare.stride, kept - 1)
    own = (f"person_{x}" for x in ("means", "partial", "scales", "lags"))
    variation = "variation_partial", "variation_lags"
    return PeopleDraws(
        chains,
        flatten(store["intercepts"]),
        stored_between(store) if "between_scales" in store.names else None,
        (kept * np.arange(chains)[:, None] + latest).ravel(),
        *(flatten(rare[x]) if x in rare.names else None for x in own),
        *(flatten(store[x]) if x in store.names else None for x in variation),
    )
