"""Summarise draws of a partition, whose labels mean nothing from one draw to the next."""

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from ggmsel.draws.graph import evenly

SAME_MODE = 0.03  # the largest share of rows on which two partitions in one mode differ
_CANDIDATES, _COMPARED, _VOTING, _ROWS = 200, 400, 4096, 1000


def _indicators(labels: np.ndarray, slots: int) -> sparse.csr_array:
    """(draws * slots, rows): which rows each slot of each draw holds."""
    draws, rows = labels.shape
    cells = (np.arange(draws)[:, None] * slots + labels).ravel(), np.tile(np.arange(rows), draws)
    return sparse.csr_array((np.ones(labels.size, np.float32), cells), (draws * slots, rows))


def coclustering(labels: np.ndarray) -> np.ndarray:
    """(rows, rows): the share of draws in which two rows share a cluster."""
    total = np.zeros((labels.shape[1],) * 2)
    for slot in np.unique(labels):
        members = (labels == slot).astype(np.float32)
        total += members.T @ members
    return total / len(labels)


def disagreement(labels: np.ndarray) -> tuple[float, float]:
    """Between the two most different chains, the mean gap in co-clustering, and the worst row's."""
    rows = evenly(labels.shape[2], _ROWS)
    chains = labels if len(labels) > 1 else np.array_split(labels[0], min(2, labels.shape[1]))
    matrices = [coclustering(chain[:, rows]) for chain in chains]
    gaps = [np.abs(a - b).mean(axis=1) for i, a in enumerate(matrices) for b in matrices[: i + 1]]
    return float(np.mean(gaps, axis=1).max()), float(np.max(gaps))


def aligned(labels: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Renumber a partition's clusters so that it agrees with the reference on most rows."""
    count = int(max(labels.max(), reference.max())) + 1
    return np.array([*paired(labels, reference, (count, count)).values()])[labels]


def paired(first: np.ndarray, second: np.ndarray, counts: tuple[int, int]) -> dict[int, int]:
    """For clusters of the first partition, those of the second that share most of their rows.

    ``counts`` are the numbers of clusters, empty ones included. No cluster is used twice.
    """
    from scipy.optimize import linear_sum_assignment

    common = overlaps(second[None], first, max(counts))[0, : counts[0], : counts[1]]
    return dict(np.transpose(linear_sum_assignment(common, maximize=True)).tolist())


def moved_share(first: np.ndarray, second: np.ndarray) -> float:
    """The least share of rows that must change cluster to turn one partition into the other."""
    return float(np.mean(aligned(first, second) != second))


def overlaps(labels: np.ndarray, reference: np.ndarray, slots: int) -> np.ndarray:
    """(draws, clusters of the reference, slots): the rows that each two have in common."""
    cells = reference.astype(int) * slots + labels
    return np.array([np.bincount(x, minlength=slots**2) for x in cells]).reshape(-1, slots, slots)


def central_partition(labels: np.ndarray, slots: int) -> np.ndarray:
    """Each row's most frequent cluster, once the draws are matched; cluster 0 is the largest.

    They are matched to the draw that is nearest to the others in variation of information.
    """
    others = _indicators(labels[evenly(len(labels), _COMPARED)], slots)
    draws = others.shape[0] // slots

    def loss(candidate: np.ndarray) -> float:
        common, sizes = others @ np.eye(slots, dtype=np.float32)[candidate], np.bincount(candidate)
        return xlogy(sizes, sizes).sum() - 2 * xlogy(common, common).sum(dtype=float) / draws

    best = min(labels[evenly(len(labels), _CANDIDATES)], key=loss)
    best, sample = by_size(best), labels[evenly(len(labels), _VOTING)]
    for _ in range(2):  # a single draw is noisy where clusters overlap, and so is a match to it
        best = by_size(membership(sample, match(sample, best, slots, best.max() + 1)).argmax(1))
    return best


def by_size(labels: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def relabelled(labels: np.ndarray, cluster_of: np.ndarray) -> np.ndarray:
    """(draws, rows): the labels as clusters of a `match` rather than as slots."""
    return np.take_along_axis(cluster_of.astype(np.int16), labels, axis=1)


def membership(labels: np.ndarray, matching: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """(rows, clusters): the share of draws that put each row in each cluster of a `match`."""
    slot_of, cluster_of = matching
    matched = relabelled(labels, cluster_of)
    return np.transpose([np.mean(matched == x, axis=0) for x in range(slot_of.shape[1])])


def match(
    labels: np.ndarray, reference: np.ndarray, slots: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Undo label switching against the reference's first ``count`` clusters.

    Returns the slot that stands for each cluster (draws, count), and the cluster that each
    slot stands for (draws, slots). Where a draw has merged two clusters one slot stands for
    both, and where it has split one both parts count towards it.
    """
    from scipy.optimize import linear_sum_assignment

    common = overlaps(labels, reference, slots)[:, :count]
    slot_of, cluster_of = common.argmax(axis=2), common.argmax(axis=1)
    # Most draws have a different best slot for each cluster, which leaves nothing to assign.
    plain = np.diff(np.sort(slot_of), axis=1).all(axis=1) & common.max(axis=2).all(axis=1)
    cluster_of[np.flatnonzero(plain)[:, None], slot_of[plain]] = np.arange(count)
    for draw in np.flatnonzero(~plain):
        table = common[draw]
        clusters, matched = linear_sum_assignment(table, maximize=True)
        shared = (table[clusters, matched] == 0) & table.any(axis=1)
        slot_of[draw] = np.where(shared, table.argmax(axis=1), matched)
        cluster_of[draw, matched[~shared]] = clusters[~shared]
    return slot_of, cluster_of
