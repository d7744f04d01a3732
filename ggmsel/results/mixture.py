"""The result of fitting a mixture of graphs."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from ggmsel.draws import partitions
from ggmsel.draws.diagnostics import counted_estimates
from ggmsel.draws.graph import evenly, flatten
from ggmsel.results import export, prediction
from ggmsel.results.posterior import GraphPosterior, differences
from ggmsel.results.result import Notice
from ggmsel.results.sampled import Sampled
from ggmsel.sampling.mixture import MixtureJob
from ggmsel.sampling.run import Run
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike
from ggmsel.tables import new_rows

if TYPE_CHECKING:
    import xarray as xr

_CLASSIFYING_DRAWS = 400


class Mixture(Sampled):
    """The posterior of a mixture of graphs. `ggmsel.fit_mixture` returns one.

    Clusters are numbered from the largest. After a choice among several numbers of
    components, ``bic`` holds the table that decided it.
    """

    _advice = (
        "Do not rely on the clusters yet. Run longer with extend() or more warmup, compare the "
        "chains' co-clustering, or fix the number of components."
    )

    def __init__(self, run: Run, bic: pd.DataFrame | None = None) -> None:
        super().__init__(run)
        job = run.job
        assert isinstance(job, MixtureJob)
        self._data, self._slots, self._finite = job.data, job.settings.slots, job.settings.finite
        self._concentration, self._clusters = job.settings.concentration, job.clusters(run)
        self.bic = bic

    def _with_runs(self, runs: list[Run]) -> Self:
        return type(self)(runs[0], self.bic)

    @property
    def labels(self) -> np.ndarray:
        """Each row's most probable cluster."""
        return self._clusters.point.copy()

    @property
    def membership(self) -> pd.DataFrame:
        """(rows, clusters): the probability that each row belongs to each cluster."""
        shares = partitions.membership(self._clusters.labels, self._clusters.matching)
        return pd.DataFrame(shares, index=list(self._data.row_labels))

    @property
    def coclustering(self) -> np.ndarray:
        """(rows, rows): the probability that two rows share a cluster."""
        return partitions.coclustering(self._clusters.labels)

    @property
    def chain_coclustering(self) -> np.ndarray:
        """The same from each chain alone: (chains, rows, rows)."""
        return np.array(
            [partitions.coclustering(chain) for chain in self._clusters.store["labels"]]
        )

    @property
    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of occupied clusters."""
        counts = pd.Series(np.count_nonzero(self._clusters.sizes, axis=1), name="clusters")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    @cached_property
    def components(self) -> tuple[GraphPosterior, ...]:
        """The graph of each cluster, with the summaries of a single fit."""
        draws = map(self._clusters.of_slots, self._clusters.matching[0].T)
        return tuple(GraphPosterior(self._data, x, counted_estimates(x)) for x in draws)

    def differences(
        self, first: int = 0, second: int = 1, *, level: float = 0.95, margin: float = 0.1
    ) -> pd.DataFrame:
        """For each pair of variables, how two clusters' edges differ.

        ``probability_only_one`` is that of exactly one having the edge; ``difference`` is the
        first's partial correlation less the second's, with its interval; and
        ``probability_differs`` is that of the difference exceeding ``margin`` either way.
        """
        count = len(self.components)
        if first == second or not {first, second} <= set(range(count)):
            raise ValueError(f"first and second must be two different clusters; there are {count}")
        return differences(self.components[first], self.components[second], True, level, margin)

    def _weights(self) -> np.ndarray:
        """(draws, slots): the probability that a new row joins each slot."""
        sizes = self._clusters.sizes.astype(float)
        if self._finite:
            sizes += self._concentration or 1.0
        else:
            empty = sizes == 0
            concentration = (
                self._concentration or flatten(self._run.trace.draws["concentration"])[:, None]
            )
            sizes += empty * concentration / np.maximum(empty.sum(axis=1, keepdims=True), 1)
        return sizes / sizes.sum(axis=1, keepdims=True)

    def _log_joints(self, rows: np.ndarray, chosen: np.ndarray) -> Iterator[np.ndarray]:
        """For each slot, (chosen draws, rows): log weight plus log density."""
        weights = self._weights()
        for slot in range(self._slots):
            draws = self._clusters.of_slots(np.full(len(weights), slot))
            densities = [
                prediction.log_densities(rows, prediction.means_of(draws, block), precisions)
                for block, precisions in draws.precisions(chosen)
            ]
            yield np.concatenate(densities) + np.log(weights[chosen, slot, None])

    def classify(self, rows: Any) -> pd.DataFrame:
        """(rows, clusters): where new rows belong, if to one of the clusters. NaN is allowed."""
        frame, (slot_of, cluster_of) = new_rows(rows, self._data.labels), self._clusters.matching
        chosen = evenly(len(self._clusters.labels), _CLASSIFYING_DRAWS)
        scores = self._data.to_model(frame.to_numpy())
        known = (self._clusters.sizes[chosen] > 0) | self._finite
        logs = np.full((slot_of.shape[1], len(frame)), -np.inf)
        for slot, joint in enumerate(self._log_joints(scores, chosen)):
            for cluster in np.unique(cluster_of[chosen, slot][known[:, slot]]):
                counted = known[:, slot] & (cluster_of[chosen, slot] == cluster)
                logs[cluster] = np.logaddexp(logs[cluster], logsumexp(joint[counted], axis=0))
        return pd.DataFrame(softmax(logs, axis=0).T, index=frame.index)

    def _information_criterion(self) -> dict[str, float]:
        """BIC at the posterior means, counting means, scales, expected edges and weights."""
        data = self._data
        assert data.values is not None
        means = np.array([x._draws.means.mean(axis=0) for x in self.components])  # type: ignore[union-attr]
        precisions = np.array([x._precision for x in self.components])
        weights = np.take_along_axis(self._weights(), self._clusters.matching[0], axis=1).mean(
            axis=0
        )
        logs = prediction.log_densities(data.to_model(data.values), means, precisions)
        fit = np.sum(
            logsumexp(logs, axis=0, b=weights[:, None] / weights.sum()) + export.log_jacobians(data)
        )
        parameters = sum(2 * data.size + 1 + x._probability.sum() for x in self.components) - 1
        return {
            "log_likelihood": fit,
            "parameters": parameters,
            "bic": parameters * np.log(data.rows) - 2 * fit,
        }

    def _cap_notice(self) -> list[str]:
        share = np.mean(self._clusters.sizes.all(axis=1))
        if self._finite or share == 0:
            return []
        return [
            f"All {self._slots} clusters that max_clusters allows were in use in {share:.2%} of "
            "the draws, so the posterior may want more. Raise max_clusters."
        ]

    def _notices(self) -> list[Notice]:
        return super()._notices() + [(notice, UserWarning) for notice in self._cap_notice()]

    def _groups(self, log_likelihood: bool) -> dict[str, "xr.Dataset"]:
        data, draws = self._data, [x._draws for x in self.components]
        probability = np.max([x._probability for x in self.components], axis=0)
        pairs, by_chain = export.exported_pairs(draws, probability), draws[0].by_chain
        variables = export.stacked(
            "component", [export.graph_variables(data, x, pairs) for x in draws]
        )
        slot_of, cluster_of = self._clusters.matching
        variables |= {
            "weight": (("component",), by_chain(np.take_along_axis(self._weights(), slot_of, 1))),
            "label": (("row",), by_chain(partitions.relabelled(self._clusters.labels, cluster_of))),
            "cluster_count": ((), by_chain(np.count_nonzero(self._clusters.sizes, axis=1))),
        }
        if not self._finite and self._concentration is None:
            variables["concentration"] = (), self._run.trace.draws["concentration"]
        posterior = export.dataset(variables, export.graph_coordinates(data, draws[0], pairs))
        posterior.attrs["edges_left_out"] = len(probability) - len(pairs)
        groups = {"posterior": posterior} | export.observed(data)
        if log_likelihood:
            assert data.values is not None
            total = np.full(self._clusters.labels.shape, -np.inf)
            for joint in self._log_joints(data.to_model(data.values), np.arange(len(total))):
                total = np.logaddexp(total, joint)
            pointwise = by_chain(total + export.log_jacobians(data))
            groups["log_likelihood"] = export.dataset({"rows": (("row",), pointwise)}, {})
        return groups

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `ggmsel.load` restores whole and ArviZ opens."""
        table = None if self.bic is None else self.bic.reset_index().to_dict("list")
        packing.write(path, "mixture", self._runs, self._groups(False), bic=table)

    def _headline(self) -> str:
        kind = "Finite" if self._finite else "Dirichlet-process"
        data = self._data
        return f"{kind} mixture of graphs of {data.size:,} variables from {data.rows:,} rows"

    def summary(self, edges: int = 5) -> str:
        """A few readable lines, and each cluster's ``edges`` strongest edges."""
        counts = ", ".join(f"{count} ({share:.2f})" for count, share in self.cluster_count.items())
        lines = [f"{self._headline()}.", *self._describe_run(), *self._cap_notice()]
        lines.append(f"Number of clusters (probability): {counts}.")
        if self.bic is not None:
            lines += ["The number of components has the lowest BIC:", self.bic.round(1).to_string()]
        sizes = np.bincount(self._clusters.point, minlength=len(self.components))
        for cluster, component in enumerate(self.components):
            lines += [
                "",
                f"Cluster {cluster}: {sizes[cluster]:,} rows.",
                component._describe_edges(edges),
            ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        sizes = np.bincount(self._clusters.point).tolist()
        return f"<Mixture: {self._headline()}, clusters of {sizes}, {state}>"


def best_by_bic(runs: list[Run]) -> Mixture:
    """The finite mixture with the lowest BIC, and the table that decided it."""
    results = [Mixture(run) for run in runs]
    rows = [x._information_criterion() | {"converged": x.converged} for x in results]
    bic = pd.DataFrame(rows, pd.Index([x._slots for x in results], name="components"))
    return Mixture(runs[int(bic["bic"].argmin())], bic)


def coclustering_of(mixture: Mixture, rows: np.ndarray) -> np.ndarray:
    """`Mixture.coclustering` among some of the rows."""
    return partitions.coclustering(mixture._clusters.labels[:, rows])
