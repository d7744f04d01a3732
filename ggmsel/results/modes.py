"""Which modes a mixture's chains are in, which others were found, and their evidence."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.partitions import SAME_MODE, by_size, moved_share
from ggmsel.sampling.mixture.modes.survey import Survey


class Mode(NamedTuple):
    labels: np.ndarray
    chains: list[int]  # that stayed in it
    evidence: float


def _best_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.evidence)


def sampled_modes(clusters: ClusterDraws, survey: Survey) -> list[Mode]:
    points = [(clusters.of_chains(x).point, x) for x in clusters.camps]
    return _best_first([Mode(labels, chains, survey.evidence(labels)) for labels, chains in points])


def with_unsampled(modes: list[Mode], found: np.ndarray, survey: Survey) -> list[Mode]:
    """Add the partitions ``found``. A mode has the evidence of its best, and the first stays."""
    modes = list(modes)
    for labels in map(by_size, found):
        evidence = survey.evidence(labels)
        same = [i for i, x in enumerate(modes) if moved_share(labels, x.labels) <= SAME_MODE]
        for index in same:
            modes[index] = modes[index]._replace(evidence=max(evidence, modes[index].evidence))
        if not same:
            modes.append(Mode(labels, [], evidence))
    return [modes[0], *_best_first(modes[1:])]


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
