"""What an engine found about a mixture's clusters, and which modes its chains are in."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.partitions import SAME_MODE, by_size, moved_share
from ggmsel.sampling.mixture.modes.survey import DECISIVE

Evidence = Callable[[np.ndarray], float]  # estimates the log evidence of a partition of the rows


class Mode(NamedTuple):
    labels: np.ndarray
    chains: list[int]  # those that stayed in it
    evidence: float


class Clustering(NamedTuple):
    """The part of a mixture's posterior that its `Inference` leaves out."""

    every_chain: ClusterDraws
    reported: ClusterDraws  # the draws of the chains in the best mode
    concentration: float | None  # None if it was learned
    borrowed_rows: float  # the weight of the prior that related clusters share
    searched: np.ndarray  # (modes, rows): the partitions that the search found, if a file has them
    evidence: Evidence
    transformation_gain: Evidence  # how much that evidence would rise with transformed columns


def _best_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.evidence)


def sampled_modes(clusters: ClusterDraws, evidence: Evidence) -> list[Mode]:
    points = [(clusters.of_chains(x).point, x) for x in clusters.chains_by_mode]
    return _best_first([Mode(labels, chains, evidence(labels)) for labels, chains in points])


def all_modes(clustering: Clustering) -> list[Mode]:
    """List the reported mode first, and then its rivals, whether sampled or only searched.

    A mode has the evidence of the best partition in it.
    """
    modes = sampled_modes(clustering.every_chain, clustering.evidence)
    for labels in map(by_size, clustering.searched):
        evidence = clustering.evidence(labels)
        same = [i for i, x in enumerate(modes) if moved_share(labels, x.labels) <= SAME_MODE]
        for index in same:
            modes[index] = modes[index]._replace(evidence=max(evidence, modes[index].evidence))
        if not same:
            modes.append(Mode(labels, [], evidence))
    return [modes[0], *_best_first(modes[1:])]


def unvisited_mode_check(modes: list[Mode]) -> Check:
    """Chains that agree with each other have still not converged if they all miss a better mode."""
    lead = max(mode.evidence for mode in modes) - modes[0].evidence
    name = "lead in log evidence of one of the modes that no chain is in"
    return Check(name, lead, DECISIVE, np.inf)


def as_frame(modes: list[Mode]) -> pd.DataFrame:
    rows = [
        {
            "sizes": np.bincount(mode.labels).tolist(),
            "log_evidence": mode.evidence - modes[0].evidence,
            "rows_moved": round(len(mode.labels) * moved_share(mode.labels, modes[0].labels)),
            "chains": len(mode.chains),
        }
        for mode in modes
    ]
    return pd.DataFrame(rows).rename_axis("mode")
