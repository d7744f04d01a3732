"""Say where chains sit in different modes, which more draws will not mend, and what is settled."""

from collections.abc import Iterator

import numpy as np

from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import EdgeEstimates, counted_estimates, unsettled_edges
from ggmsel.draws.graph import GraphDraws
from ggmsel.draws.partitions import aligned
from ggmsel.results.inference import Inference
from ggmsel.tables.messages import listing

_LEAST_DRAWS = 256  # the shortest default run. Fewer draws cannot tell stuck chains from slow ones
_APART = 0.9  # the gap in an edge's probability at which two chains have hardly met
_NAMED = 6
_OPENING = "More draws are unlikely to help, because the chains sit in different modes."

_Network = tuple[str, EdgeEstimates, GraphDraws, tuple[np.ndarray, ...]]


def _networks(inference: Inference) -> Iterator[_Network]:
    """Each network's place in a sentence, its estimates and draws, and the ends of its pairs."""
    rows, size = inference.rows, inference.data.size
    for number, graph in enumerate(inference.graphs):
        where = f" of cluster {number}" * (len(inference.graphs) > 1)
        yield where, graph.edges, graph.draws, graph.draws.pairs
    if rows.lags is not None and "slots" not in inference.settings:  # a mixture has several
        ends = np.divmod(np.arange(size**2), size)
        yield " of the temporal network", rows.lags.estimates(), rows.lags, ends
    if rows.people is not None and (between := rows.people.between) is not None:
        yield " between people", counted_estimates(between), between, between.pairs


def on_edges(inference: Inference) -> str:
    """Sentences on the edges that some chain nearly always has and another nearly never, if any."""
    if not inference.sampled or inference.settings.get("draws", 0) < _LEAST_DRAWS:
        return ""
    sentences = []
    for where, estimates, draws, ends in _networks(inference):
        if (apart := estimates.gap > _APART).any():
            counts = np.bincount(np.concatenate([x[apart] for x in ends]))
            order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
            columns = listing((inference.data.labels[x] for x in order), _NAMED)
            settled = np.sum(~unsettled_edges(estimates, draws))
            sentences.append(
                f"They are stuck apart on {apart.sum():,} of the {len(apart):,} pairs{where}, "
                f"which involve the columns {columns}. Rely only on the {settled:,} pairs that are "
                "marked as settled."
            )
    return " ".join([_OPENING, *sentences]) * bool(sentences)


def on_clusters(inference: Inference, every_chain: ClusterDraws, reported: np.ndarray) -> str:
    """Sentences on the clusters in which the chains' modes differ from the ``reported`` labels."""
    if inference.settings["draws"] < _LEAST_DRAWS or len(modes := every_chain.chains_by_mode) < 2:
        return ""
    rivals = np.array([aligned(every_chain.of_chains(x).point, reported) for x in modes])
    if not (moved := np.any(rivals != reported, axis=0)).any():
        return ""
    involved = np.union1d(reported[moved], rivals[:, moved])
    numbers = ", ".join(map(str, involved[involved <= reported.max()]))
    members = "rows" if inference.data.study.subject is None else "people"
    return (
        f"{_OPENING} They put {moved.sum():,} {members} in different clusters, which affects the "
        f"clusters numbered {numbers}, and agree on the other {np.sum(~moved):,}. Compare the "
        "rival partitions in `modes` and `mode_labels`."
    )
