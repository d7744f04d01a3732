"""The result of fitting a mixture of graphs."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from ggmsel.draws import partitions
from ggmsel.draws.clusters import ClusterDraws
from ggmsel.draws.diagnostics import counted_estimates
from ggmsel.draws.graph import GraphDraws, evenly, flatten
from ggmsel.draws.rows import RowDraws
from ggmsel.results import export, modes, network
from ggmsel.results.posterior import GraphPosterior, differences
from ggmsel.results.predictor import Predictor
from ggmsel.results.result import Notice
from ggmsel.results.sampled import Sampled
from ggmsel.rows import conditionals as prediction
from ggmsel.rows.data import Data
from ggmsel.sampling.control.run import Run
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.modes.survey import DECISIVE
from ggmsel.storage import packing
from ggmsel.storage.archive import PathLike
from ggmsel.tables import new_rows, read_table
from ggmsel.tables.messages import listing
from ggmsel.tables.study import Study, read_like

if TYPE_CHECKING:
    import xarray as xr

_CLASSIFYING_DRAWS = 400


class Component(GraphPosterior):
    """One cluster's graph, with the tails and the effects that all clusters share."""

    def __init__(self, data: Data, draws: GraphDraws, rows: RowDraws) -> None:
        super().__init__(data, draws, counted_estimates(draws))
        self._rows = rows

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor(self._data, self._draws, self._rows)


class Mixture(Sampled):
    """The posterior of a mixture of graphs. `ggmsel.fit_mixture` returns one.

    Clusters are numbered from the largest. If the chains sit in different `modes`, the
    summaries are those of the chains in the mode with the most evidence. After a choice among
    several numbers of components, ``bic`` holds the table that decided it.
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
        self._concentration, self._all = job.settings.fixed_concentration, job.clusters(run)
        self._related, self._survey = job.settings.related, job.survey
        self.bic = bic

    @cached_property
    def _modes(self) -> list[modes.Mode]:
        sampled, found = modes.sampled_modes(self._all, self._survey), self._run.chains[0].modes
        return sampled if found is None else modes.with_unsampled(sampled, found, self._survey)

    @cached_property
    def _clusters(self) -> ClusterDraws:
        """The draws that are reported. The paper's models pool all chains."""
        pooled = not self._related or len(self._all.camps) == 1
        return self._all if pooled else self._all.of_chains(self._modes[0].chains)

    @cached_property
    def _rows(self) -> RowDraws:
        store = self._clusters.store
        return RowDraws(
            **{x: flatten(store[x]) for x in ("degrees", "effects") if x in store.names}
        )

    @property
    def modes(self) -> pd.DataFrame:
        """The best mode that the chains are in, and then its rivals.

        ``log_evidence`` is an estimate, relative to the first mode's; ``rows_moved`` is how many
        rows lie in another cluster than there; and ``chains`` is how many stayed in the mode.
        """
        return modes.as_frame(self._modes)

    @property
    def mode_labels(self) -> pd.DataFrame:
        """(rows, modes): each row's cluster in each of the `modes`."""
        labels = np.transpose([mode.labels for mode in self._modes])
        return pd.DataFrame(labels, index=list(self._data.row_labels))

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
        return np.array([partitions.coclustering(chain) for chain in self._all.store["labels"]])

    @property
    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of occupied clusters."""
        counts = pd.Series(np.count_nonzero(self._clusters.sizes, axis=1), name="clusters")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    @cached_property
    def components(self) -> tuple[GraphPosterior, ...]:
        """The graph of each cluster, with the summaries of a single fit."""
        draws = map(self._clusters.of_slots, self._clusters.matching[0].T)
        return tuple(Component(self._data, x, self._rows) for x in draws)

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

    def _effect_draws(self) -> tuple[pd.DataFrame, np.ndarray]:
        if self._rows.effects is None:
            raise ValueError("This needs a fit with covariates=.")
        return effects_in_units(self._data, self._rows.effects)

    def effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """How each covariate shifts each variable's mean in every cluster, as in `Fit.effects`."""
        terms, effects = self._effect_draws()
        table = terms.merge(pd.DataFrame({"variable": list(self._data.labels)}), how="cross")
        return table.assign(**network.summarise("effect", effects.reshape(len(effects), -1), level))

    def _weights(self) -> np.ndarray:
        """(draws, slots): the probability that a new row joins each slot."""
        sizes = self._clusters.sizes.astype(float)
        if self._finite:
            sizes += self._concentration
        else:
            empty = sizes == 0
            concentration = (
                self._concentration or flatten(self._clusters.store["concentration"])[:, None]
            )
            sizes += empty * concentration / np.maximum(empty.sum(axis=1, keepdims=True), 1)
        return sizes / sizes.sum(axis=1, keepdims=True)

    def _log_joints(
        self, rows: np.ndarray, study: Study, chosen: np.ndarray
    ) -> Iterator[np.ndarray]:
        """For each slot, (chosen draws, rows): log weight plus log density."""
        weights, degrees = self._weights(), self._rows.degrees
        for slot in range(self._slots):
            draws = self._clusters.of_slots(np.full(len(weights), slot))
            predictor = Predictor(self._data, draws, self._rows)
            context = predictor.context(study, rows)
            densities = [
                prediction.log_densities(
                    rows,
                    predictor.means(block, context),
                    precisions,
                    None if degrees is None else degrees[block],
                )
                for block, precisions in predictor.blocks(chosen, len(context.base) or 1)
            ]
            yield np.concatenate(densities) + np.log(weights[chosen, slot, None])

    def classify(self, rows: Any) -> pd.DataFrame:
        """(rows, clusters): where new rows belong, if to one of the clusters. NaN is allowed."""
        study = self._data.study
        if study.covariates:
            rows, study = read_like(read_table(rows), study)
        frame, (slot_of, cluster_of) = new_rows(rows, self._data.labels), self._clusters.matching
        chosen = evenly(len(self._clusters.labels), _CLASSIFYING_DRAWS)
        scores = self._data.margin.to_model(frame.to_numpy())
        known = (self._clusters.sizes[chosen] > 0) | self._finite
        logs = np.full((slot_of.shape[1], len(frame)), -np.inf)
        for slot, joint in enumerate(self._log_joints(scores, study, chosen)):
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
        scores, degrees, shared = data.margin.to_model(data.values), self._rows.degrees, 0
        if (effects := self._rows.effects) is not None:
            scores, shared = scores - data.regressors(data.study) @ effects.mean(0), effects[0].size
        if degrees is not None:
            degrees, shared = np.full(len(means), np.median(degrees)), shared + 1
        logs = prediction.log_densities(scores, means, precisions, degrees)
        fit = np.sum(
            logsumexp(logs, axis=0, b=weights[:, None] / weights.sum()) + export.log_jacobians(data)
        )
        parameters = sum(2 * data.size + 1 + x._probability.sum() for x in self.components) - 1
        parameters += shared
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

    def _empty_notice(self) -> list[str]:
        used = len(np.unique(self._clusters.point))
        if not self._finite or used == self._slots:
            return []
        return [
            f"{self._slots - used} of the {self._slots} components stayed empty: the rows fall "
            f"into {used} {'cluster' if used == 1 else 'clusters'}."
        ]

    def _notices(self) -> list[Notice]:
        notices = self._cap_notice() + self._empty_notice()
        return super()._notices() + [(notice, UserWarning) for notice in notices]

    def _describe_model(self) -> list[str]:
        lines, covariates = [], self._data.study.covariates
        if (kinship := self._run.chains[0].kinship) is not None and kinship.borrowed.dof > 0:
            lines.append(f"Each cluster's prior counts {kinship.borrowed.dof:.0f} borrowed rows.")
        if self._rows.degrees is not None:
            middle = np.median(self._rows.degrees)
            lines.append(f"Clusters have Student-t tails, with {middle:.1f} degrees of freedom.")
        if covariates:
            lines.append(f"Means depend on {listing(x.name for x in covariates)}.")
        return lines

    def _describe_modes(self) -> list[str]:
        """Whether the draws or the search settled the number of clusters, and any close rivals."""
        counts = np.count_nonzero(self._all.sizes, axis=1).reshape(len(self._run.chains), -1)
        lines = []
        if not self._finite and not np.ptp(counts, axis=1).all():
            lines.append(
                "Some chain never changed its number of clusters, so these probabilities rest on "
                "the search that came before the draws."
            )
        if self._related:
            table = self.modes.query(f"chains > 0 or log_evidence > {-DECISIVE}")
            if len(table) > 1:
                lines += ["The first of these modes is reported:", table.round(1).to_string()]
        return lines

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
            variables["concentration"] = (), self._clusters.store["concentration"]
        coordinates = export.graph_coordinates(data, draws[0], pairs)
        if self._rows.degrees is not None:
            variables["degrees_of_freedom"] = (), by_chain(self._rows.degrees)
        if self._rows.effects is not None:
            terms, effects = self._effect_draws()
            variables["effect"] = ("term", "node"), by_chain(effects)
            coordinates["term"] = [f"{x}: {y}" if y else x for x, y in terms.to_numpy()]
        posterior = export.dataset(variables, coordinates)
        posterior.attrs["edges_left_out"] = len(probability) - len(pairs)
        groups = {"posterior": posterior} | export.observed(data)
        if log_likelihood:
            assert data.values is not None
            total = np.full(self._clusters.labels.shape, -np.inf)
            scores, every = data.margin.to_model(data.values), np.arange(len(total))
            for joint in self._log_joints(scores, data.study, every):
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
        lines = [f"{self._headline()}.", *self._describe_run(), *self._describe_model()]
        lines += [*self._cap_notice(), *self._empty_notice()]
        lines += [f"Number of clusters (probability): {counts}.", *self._describe_modes()]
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


def effects_in_units(data: Data, effects: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """The terms, and their effects (draws, terms, p) in the data's units."""
    named = [(data.study.covariates[place], level) for place, level in data.study.terms]
    terms = [(x.name, x.levels[level] if x.levels else "") for x, level in named]
    effects = effects * data.margin.units[1] / data.covariate_units[1][:, None]
    return pd.DataFrame(terms, columns=["covariate", "level"]), effects


def best_by_bic(runs: list[Run]) -> Mixture:
    """The finite mixture with the lowest BIC, and the table that decided it."""
    results = [Mixture(run) for run in runs]
    rows = [x._information_criterion() | {"converged": x.converged} for x in results]
    bic = pd.DataFrame(rows, pd.Index([x._slots for x in results], name="components"))
    return Mixture(runs[int(bic["bic"].argmin())], bic)


def coclustering_of(mixture: Mixture, rows: np.ndarray) -> np.ndarray:
    """`Mixture.coclustering` among some of the rows."""
    return partitions.coclustering(mixture._clusters.labels[:, rows])
