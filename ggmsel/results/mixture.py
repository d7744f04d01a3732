"""The result of fitting a mixture of graphs."""

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ggmsel.draws import partitions
from ggmsel.draws.graph import evenly
from ggmsel.results import assumptions, export, network, people, standoffs, study
from ggmsel.results.assumptions import Assumption
from ggmsel.results.cluster_predictor import CLASSIFYING_DRAWS, ClusterPredictor
from ggmsel.results.clustering import Clustering, Mode, all_modes, as_frame
from ggmsel.results.convergence import in_doubt
from ggmsel.results.differences import Network, of_edges
from ggmsel.results.inference import Continuation, Inference
from ggmsel.results.posterior import GraphPosterior
from ggmsel.results.replicates import Source
from ggmsel.results.result import Notice, TableResult
from ggmsel.results.several import SeveralGraphs
from ggmsel.sampling.mixture.modes.survey import DECISIVE
from ggmsel.tables.messages import listing

if TYPE_CHECKING:
    import xarray as xr

_CHECKED_COLUMNS = 100  # with more, trying out a transformation is too slow for a check
_CHECKED_ROWS = 10  # a smaller cluster says nothing about the model's assumptions


class Mixture(SeveralGraphs, TableResult):
    """The posterior of a mixture of graphs. `ggmsel.fit_mixture` returns one.

    Clusters are numbered from the largest. If the chains sit in different `modes`, the summaries
    are those of the chains in the mode with the most evidence. In a mixture of people, all the rows
    of a person share their label and their membership.

    Attributes:
        bic: After a choice among several numbers of components, the table that decided it, and
            otherwise None. For each number it has the ``log_likelihood`` at the posterior means,
            the expected number of ``parameters``, the ``bic``, and whether the fit ``converged``.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> rows[200:] += 10
        >>> mixture = ggmsel.fit_mixture(rows, 2, progress=False)
        >>> mixture.classify([[10, 10, 10, 10, 10]]).round(2).to_numpy().tolist()
        [[0.0, 1.0]]
    """

    _kind = "cluster"

    def __init__(
        self,
        inference: Inference,
        clustering: Clustering,
        bic: pd.DataFrame | None = None,
        continuation: Continuation | None = None,
    ) -> None:
        super().__init__(inference, continuation)
        self._clustering, self._clusters, self.bic = clustering, clustering.reported, bic
        self._slots, self._finite = self._clusters.slots, self._clusters.finite
        self._members = self._data.members
        self._predictor = ClusterPredictor(
            self._data, self._clusters, self._rows, clustering.concentration
        )

    @property
    def _graphs(self) -> dict[int, GraphPosterior]:
        return dict(enumerate(self.components))

    @cached_property
    def _modes(self) -> list[Mode]:
        return all_modes(self._clustering)

    @property
    def modes(self) -> pd.DataFrame:
        """The best mode that the chains are in, and then its rivals.

        ``sizes`` lists a mode's clusters. ``log_evidence`` is an estimate, relative to the first
        mode's. ``rows_moved`` is how many rows lie in another cluster than there, and ``chains`` is
        how many stayed in the mode.
        """
        return as_frame(self._modes)

    @property
    def mode_labels(self) -> pd.DataFrame:
        """(rows, modes): each row's cluster in each of the `modes`.

        A rival's clusters are numbered like those of the first mode that they overlap most.
        """
        first = self._modes[0].labels
        labels = np.transpose([partitions.aligned(mode.labels, first) for mode in self._modes])
        return pd.DataFrame(labels[self._members], index=list(self._data.row_labels))

    @property
    def labels(self) -> np.ndarray:
        """Each row's most probable cluster."""
        return self._clusters.point[self._members]

    @property
    def membership(self) -> pd.DataFrame:
        """(rows, clusters): the probability that each row belongs to each cluster."""
        shares = partitions.membership(self._clusters.labels, self._clusters.matching)
        return pd.DataFrame(shares[self._members], index=list(self._data.row_labels))

    @property
    def person_membership(self) -> pd.DataFrame:
        """(people, clusters): `membership` by person, in a mixture of people."""
        design = self._data.study
        study.required(design.subject, "subject=")
        shares = partitions.membership(self._clusters.labels, self._clusters.matching)
        return pd.DataFrame(shares, pd.Index(design.people, name="subject"))

    def person_means(self, *, level: float = 0.95) -> pd.DataFrame:
        """Estimate each person's means, under their most probable cluster.

        Args:
            level: The probability of each interval.

        Returns:
            The table of `Fit.person_means`.
        """
        names, tables = np.array(self._data.study.people), []
        for cluster, graph in enumerate(self.components):
            table = people.means(self._data, self._rows.people, graph._predictor, level)
            tables.append(table[table["subject"].isin(names[self._clusters.point == cluster])])
        return pd.concat(tables).sort_index()

    @property
    def coclustering(self) -> np.ndarray:
        """(rows, rows): the probability that two rows share a cluster."""
        return partitions.coclustering(self._clusters.labels[:, self._members])

    @property
    def chain_coclustering(self) -> np.ndarray:
        """The co-clustering of each chain alone, as an array (chains, rows, rows)."""
        chains = self._clustering.every_chain.store["labels"]
        return np.array([partitions.coclustering(labels[:, self._members]) for labels in chains])

    @property
    def cluster_count(self) -> pd.Series:
        """The posterior probability of each number of occupied clusters."""
        counts = pd.Series(np.count_nonzero(self._clusters.sizes, axis=1), name="clusters")
        return counts.value_counts(normalize=True).sort_index().rename("probability")

    @property
    def curvature(self) -> pd.Series:
        """How strongly ``transform=True`` bent each column; zero for one that it left alone.

        It is the logarithm of the transformation's slope at the column's lowest value over that at
        its highest, and so it is positive where a skew to the right was removed.

        A cluster's ``precision`` and ``covariance`` return to the data's units by the slope at
        that cluster's centre, and `effects` by the slope at the table's centre. Imputed cells and
        densities are in the data's units too.
        """
        data = self._data
        values = 0.0 if data.curvature is None else data.curvature
        return pd.Series(values, study.variables(data), name="curvature", copy=True)

    @cached_property
    def components(self) -> tuple[GraphPosterior, ...]:
        """The graph of each cluster, with the summaries of a single fit."""
        pairs = zip(self._inference.graphs, self._clusters.matching[0].T, strict=True)
        doubts = partial(in_doubt, self._inference.checks, self._inference.sampled)
        return tuple(
            GraphPosterior(self._data, graph, self._predictor.rows_of(slots), doubts(cluster))
            for cluster, (graph, slots) in enumerate(pairs)
        )

    def differences(
        self,
        first: int = 0,
        second: int = 1,
        *,
        level: float = 0.95,
        margin: float = 0.1,
        fdr: float | None = None,
    ) -> pd.DataFrame:
        """Compare the edges of two clusters.

        Args:
            first, second: The clusters' numbers.
            level, margin, fdr: As in `GroupFit.differences`.

        Returns:
            The table of `GroupFit.differences`.
        """
        count = len(self.components)
        if first == second or not {first, second} <= set(range(count)):
            raise ValueError(f"first and second must be two different clusters; there are {count}")
        one, other = (Network.of(self.components[x]) for x in (first, second))
        return of_edges(one, other, True, level, margin, fdr)

    @cached_property
    def _assumptions(self) -> dict[int | str, list[Assumption]]:
        data, clusters = self._data, self._clusters
        found: dict[int | str, list[Assumption]] = {}
        related = self._inference.settings["model"] == "related"
        may_transform = related and data.margin_name == "gaussian" and data.study.subject is None
        fitted: dict[str, Any] = {
            "model": "related" if related else "paper",
            "transform": data.curvature is not None,
        }
        fitted["components"] = self._slots if self.bic is None else list(self.bic.index)
        # The most probable labels would cut off the tails of overlapping clusters; a draw does not.
        labels = partitions.relabelled(clusters.labels[-1:], clusters.matching[1][-1:])[0]
        labels = labels[self._members]
        for cluster, component in enumerate(self.components):
            if len(members := np.flatnonzero(labels == cluster)) < _CHECKED_ROWS:
                continue
            residuals = component._predictor.residuals(np.arange(len(clusters.labels)))
            rows, design = component._predictor.fitted.at(members), data.study
            own = replace(
                data,
                rows=len(members),
                values=rows.values,
                row_labels=tuple(data.row_labels[x] for x in members),
                described=replace(
                    design, columns=rows.covariates, person=rows.person, times=design.times[members]
                ),
            )
            weights = None if self._rows.weights is None else self._rows.weights[members]
            density = float(np.mean(component._probability > 0.5))
            checks = assumptions.Residuals(own, residuals[members], weights, fitted)
            found[cluster] = checks.check(density)
        if may_transform and data.size <= _CHECKED_COLUMNS:
            gain = partial(self._clustering.transformation_gain, clusters.point)
            found["all"] = assumptions.attempted(
                lambda: assumptions.skewed_clusters(gain(), DECISIVE)
            )
        return found or {0: []}

    def _checks(self) -> list[Assumption]:
        return [check for checks in self._assumptions.values() for check in checks]

    @property
    def assumptions(self) -> pd.DataFrame:
        """The checks of `Fit.assumptions`, within each cluster that has at least ten rows.

        The row of the cluster "all" says whether ``transform=True`` would suit the table better.
        """
        tables = {name: assumptions.as_frame(x) for name, x in self._assumptions.items()}
        return network.by_group(tables, "cluster")

    def classify(self, rows: Any) -> pd.DataFrame:
        """Find the probability that each new row belongs to each of the existing clusters.

        In a mixture of people, a person whom the fit knows keeps their membership. A new person is
        judged on all of their rows, by a Gaussian approximation at the posterior means. Under a
        copula, each answer is approximated by the middle of its latent range.

        Args:
            rows: The new rows, which may have NaN cells.

        Returns:
            A DataFrame with a column for each cluster.
        """
        new = self.components[0]._predictor.read(rows)
        return pd.DataFrame(self._predictor.membership(new, self.components).T, new.labels)

    def predict(self, rows: Any, *, top: int | None = None) -> Any:
        """Fill the NaN cells of new rows from their other cells, as `Fit.predict` does.

        Each cluster's prediction counts by the probability that `classify` gives it.

        Args:
            rows, top: As in `Fit.predict`.

        Returns:
            The rows with their gaps filled, as in `Fit.predict`.
        """
        new = self.components[0]._predictor.read(rows)
        each = [x._predictor.predict(new.rows, x._predicting_draws(top)) for x in self.components]
        average = np.sum(
            self._predictor.membership(new, self.components)[:, :, None] * each, axis=0
        )
        return new.filled_with(np.where(np.isnan(new.rows.values), average, new.rows.values))

    def _log_likelihood(self) -> "xr.DataArray":
        first, counted = self.components[0], np.flatnonzero(self._data.study.counted)
        rows, every = first._predictor.fitted.at(counted), np.arange(len(first._draws))
        densities = self._predictor.log_densities(rows, every)
        return export.variable(first._draws.by_chain(densities), row=counted)

    def _sources(self) -> list[Source]:
        first, seed = self.components[0], self._inference.settings["seed"]
        functions = self._predictor.tables, self._predictor.log_densities
        return [Source(self._data, first._draws, first._predictor.fitted, seed, *functions)]

    def _information_criterion(self) -> dict[str, Any]:
        """BIC at the posterior means, counting means, scales, expected edges and weights."""
        data, rows, every = (
            self._data,
            self.components[0]._predictor.fitted,
            np.arange(len(self._predictor.weights)),
        )
        means = np.concatenate(
            [x._predictor.means(every, rows, averaged=True) for x in self.components]
        )
        precisions = np.array([x._precision for x in self.components])
        weights, dof = self._predictor.component_weights.mean(axis=0), self._rows.student_dof
        dof = None if dof is None else np.full(len(means), np.median(dof))
        means = self.components[0]._predictor.at_depth(means, rows)
        logs = data.margin.log_densities(rows.values, means, precisions, dof)
        log_likelihood = logsumexp(logs, axis=0, b=weights[:, None] / weights.sum()).sum()
        parameters = sum(2 * data.size + 1 + x._probability.sum() for x in self.components) - 1
        parameters += len(data.study.terms) * data.size + (dof is not None)
        parameters += np.count_nonzero(self.curvature)
        return {
            "components": self._slots,
            "log_likelihood": log_likelihood,
            "parameters": parameters,
            "bic": parameters * np.log(data.rows) - 2 * log_likelihood,
            "converged": self.converged,
        }

    def _capacity_notices(self) -> list[str]:
        """Say if a process ran out of clusters, or if a finite mixture left some empty."""
        full, used = np.mean(self._clusters.sizes.all(axis=1)), len(np.unique(self._clusters.point))
        if not self._finite and full > 0:
            return [
                f"All {self._slots} clusters that max_clusters allows were in use in {full:.2%} of "
                "the draws, so the posterior may want more. Raise max_clusters."
            ]
        if self._finite and used < self._slots:
            return [
                f"{self._slots - used} of the {self._slots} components stayed empty: the rows fall "
                f"into {used} {'cluster' if used == 1 else 'clusters'}."
            ]
        return []

    def _standoff(self) -> str:
        given = self._inference, self._clustering.every_chain, self._clusters.point
        return standoffs.on_clusters(*given) or super()._standoff()

    def _notices(self) -> list[Notice]:
        return super()._notices() + [(text, UserWarning) for text in self._capacity_notices()]

    def _describe_model(self) -> list[str]:
        lines, covariates = [], self._data.study.covariates
        if (borrowed := self._clustering.borrowed_rows) > 0:
            lines.append(f"Each cluster's prior counts {borrowed:.0f} borrowed rows.")
        if self._rows.student_dof is not None:
            middle = np.median(self._rows.student_dof)
            lines.append(f"Clusters have Student-t tails, with {middle:.1f} degrees of freedom.")
        if bent := list(self.curvature.index[self.curvature != 0]):
            lines.append(f"These columns were transformed to remove skew: {listing(bent, 8)}.")
        elif self._data.curvature is not None:
            lines.append("No column was transformed, since the evidence for that was weak.")
        if self._data.copula:
            lines.append("The clusters are those of the latent normal variables behind the ranks.")
        if self._data.factors:
            lines.append(
                f"{self.loadings().shape[1]} of {self._data.factors} hidden factors are in use."
            )
        if self._rows.lags is not None:
            lines.append("Each cluster has its own lags, and its graph is that of the innovations.")
        if covariates:
            lines.append(f"Means depend on {listing(x.name for x in covariates)}.")
        return lines

    def _describe_count(self) -> list[str]:
        """Say how the number of clusters was settled, and how surely."""
        lines, draws = self._capacity_notices(), self._clustering.every_chain
        if self._finite:
            how = "fixed in advance" if self.bic is None else "chosen by BIC"
            return [*lines, f"Number of clusters: {self._slots}, {how}."]
        shares = ", ".join(f"{count} ({share:.2f})" for count, share in self.cluster_count.items())
        lines.append(f"Number of clusters (probability): {shares}.")
        counts = np.count_nonzero(draws.sizes, axis=1).reshape(len(draws.store["labels"]), -1)
        if not np.ptp(counts, axis=1).all():
            lines.append(
                "Some chain never changed its number of clusters, so these probabilities rest on "
                "the search that came before the draws."
            )
        return lines

    def _close_modes(self) -> pd.DataFrame:
        """The reported mode, and the rivals that a chain stayed in or that have some evidence."""
        if self._inference.settings["model"] != "related":
            return pd.DataFrame()
        return self.modes.query(f"chains > 0 or log_evidence > {-DECISIVE}")

    def _posterior(self) -> "xr.Dataset":
        clusters, by_chain = self._clusters, self.components[0]._draws.by_chain
        labels = partitions.relabelled(clusters.labels, clusters.matching[1])
        variables = {
            "weight": export.variable(by_chain(self._predictor.component_weights), component=None),
            "label": export.variable(by_chain(labels[:, self._members]), row=None),
            "cluster_count": export.variable(by_chain(np.count_nonzero(clusters.sizes, axis=1))),
        }
        if self._clustering.concentration is None:
            variables["concentration"] = export.variable(clusters.store["concentration"])
        numbers = pd.RangeIndex(len(self.components), name="component")
        of_rows = [
            export.row_variables(x) for x in self.components[: None if self._rows.lags else 1]
        ]
        variables |= of_rows[0]
        if "lag" in variables:  # which alone differs between the clusters
            variables |= export.stacked([{"lag": x["lag"]} for x in of_rows], numbers)
        return export.posterior(self.components, variables, numbers)

    def _headline(self) -> str:
        kind = "Finite" if self._finite else "Dirichlet-process"
        data = self._data
        people = "" if data.study.subject is None else f" of {len(data.study.people):,} people"
        return (
            f"{kind} mixture of graphs of {data.size:,} variables from {data.rows:,} rows{people}"
        )

    def summary(self, edges: int = 5) -> str:
        """Describe the mixture in a few lines.

        Args:
            edges: How many of the strongest edges to list for each cluster.

        Returns:
            Text to print.
        """
        lines = [f"{self._headline()}.", *self._wording.account, self._verdict()]
        lines += [*self._describe_model(), *self._describe_count()]
        if len(modes := self._close_modes()) > 1:
            lines += ["The first of these modes is reported:", modes.round(1).to_string()]
        if self.bic is not None:
            lowest = "has" if self.bic["bic"].idxmin() == self._slots else "no longer has"
            lines.append(f"The number of components {lowest} the lowest BIC:")
            lines.append(self.bic.round(1).to_string())
        sizes = np.bincount(self._clusters.point, minlength=len(self.components))
        members = "rows" if self._data.study.subject is None else "people"
        for cluster, component in enumerate(self.components):
            lines += [
                "",
                f"Cluster {cluster}: {sizes[cluster]:,} {members}.",
                component._describe_edges(edges),
            ]
        return "\n".join(lines)

    def _in_brief(self) -> str:
        return f"{self._headline()}, clusters of {np.bincount(self._clusters.point).tolist()}"


def log_predictive(mixture: Mixture, source: Any) -> np.ndarray:
    """The posterior predictive log density of each new row."""
    rows = mixture.components[0]._predictor.read(source).rows
    chosen = evenly(len(mixture._predictor.weights), CLASSIFYING_DRAWS)
    return logsumexp(mixture._predictor.log_densities(rows, chosen), axis=0) - np.log(len(chosen))


def coclustering_of(mixture: Mixture, rows: np.ndarray) -> np.ndarray:
    """`Mixture.coclustering` among some of the rows."""
    return partitions.coclustering(mixture._clusters.labels[:, mixture._members[rows]])
