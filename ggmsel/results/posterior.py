"""The posterior of one graph, as labelled tables in the data's units."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.draws.diagnostics import EdgeEstimates, unsettled_edges
from ggmsel.draws.graph import evenly, symmetric
from ggmsel.draws.lags import LagDraws
from ggmsel.draws.rows import RowDraws
from ggmsel.errors import warn, whole_number
from ggmsel.results import contrasts, network, predictability, study, temporal
from ggmsel.results.convergence import Network
from ggmsel.results.inference import GraphEstimate
from ggmsel.results.panel_predictor import predictor_of
from ggmsel.rows.data import Data

if TYPE_CHECKING:
    import networkx as nx

_AVERAGED_DRAWS = 1000


class GraphPosterior:
    """What a fit, a cluster or a person says about one graph.

    Matrices are DataFrames labelled with the column names. In every table, a column whose name ends
    in ``_lower`` or ``_upper`` bounds the central interval of the column that it is named after.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fit = ggmsel.fit(rows, progress=False)
        >>> fit.partial_correlation.shape
        (5, 5)
        >>> fit.to_networkx(fdr=0.01).has_edge("x0", "x1")
        True
    """

    def __init__(
        self,
        data: Data,
        graph: GraphEstimate,
        rows: RowDraws | None = None,
        in_doubt: Collection[Network] = (),
    ) -> None:
        self._in_doubt = in_doubt  # those of its networks that have not converged
        self._data, self._rows, self._index = data, rows or RowDraws(), study.variables(data)
        self._draws, self._estimates, self._given_covariance, predictive = graph
        self._predictor = self._draw_by_draw = predictor_of(data, self._draws, self._rows)
        if predictive is not None:
            self._predictor = predictor_of(data, predictive, self._rows)

    def _frame(self, matrix: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=self._index, columns=self._index)

    def _pair_frame(self, **columns: Any) -> pd.DataFrame:
        source, target = (self._index[ends] for ends in self._draws.pairs)
        return pd.DataFrame({"source": source, "target": target} | columns)

    @cached_property
    def _probability(self) -> np.ndarray:
        return np.clip(self._estimates.by_chain.mean(axis=0), 0, 1)

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """The location and scale that take model units to the data's, around this graph's mean."""
        margin, means = self._data.margin, self._draws.means
        return margin.units if means is None else margin.units_near(means.mean(axis=0))

    @cached_property
    def _precision(self) -> np.ndarray:
        return self._draws.mean_precision()

    @cached_property
    def _covariance(self) -> np.ndarray:
        if self._given_covariance is not None:
            return self._given_covariance
        chosen = evenly(len(self._draws), _AVERAGED_DRAWS)
        blocks = self._draws.precisions(chosen)
        return np.sum([np.linalg.inv(block).sum(axis=0) for _, block in blocks], 0) / len(chosen)

    @property
    def edge_probability(self) -> pd.DataFrame:
        """The probability that two variables are directly linked; 0 on the diagonal."""
        return self._frame(symmetric(self._probability, self._data.size, 0.0))

    @property
    def chain_edge_probability(self) -> np.ndarray:
        """The edge probabilities of each chain alone, as an array (chains, p, p)."""
        return symmetric(np.clip(self._estimates.by_chain, 0, 1), self._data.size, 0.0)

    @property
    def partial_correlation(self) -> pd.DataFrame:
        """The posterior mean partial correlations, in which an absent edge counts as 0."""
        return self._frame(symmetric(self._draws.mean_partial, self._data.size, 1.0))

    @property
    def precision(self) -> pd.DataFrame:
        """The posterior mean of the precision matrix, in the data's units."""
        scale = self._units[1]
        return self._frame(self._precision / np.outer(scale, scale))

    @property
    def covariance(self) -> pd.DataFrame:
        """The posterior mean covariance in the data's units. It is not `precision`'s inverse."""
        scale = self._units[1]
        return self._frame((self._covariance + self._covariance.T) / 2 * np.outer(scale, scale))

    @property
    def mean(self) -> pd.Series:
        """The posterior mean of each variable's mean; zero for a copula or a given covariance."""
        (location, scale), means = self._units, self._draws.means
        return pd.Series(
            location + (0 if means is None else scale * means.mean(axis=0)), self._index
        )

    def _exceeds(self, min_size: float) -> np.ndarray:
        """The probability that a partial correlation is further than this from zero."""
        if not 0 <= min_size < 1:
            raise ValueError(f"min_size must be at least 0 and below 1, not {min_size}")
        if min_size == 0:
            return self._probability
        counted = self._draws.share_beyond(min_size)
        return np.minimum(counted, self._probability)  # the two differ in Monte Carlo error

    def _selected(self, fdr: float | None, min_size: float = 0.0) -> np.ndarray:
        return network.select(self._exceeds(min_size), fdr)

    def graph(self, fdr: float | None = None, *, min_size: float = 0.0) -> pd.DataFrame:
        """Select the edges.

        Args:
            fdr: Select the largest set of edges whose expected share of false ones is at most this.
                By default, those with a probability above 0.5 are selected.
            min_size: Count an edge only if its absolute partial correlation exceeds this.

        Returns:
            A symmetric boolean matrix.
        """
        return self._frame(symmetric(self._selected(fdr, min_size), self._data.size, False))

    def edges(
        self, *, level: float = 0.95, fdr: float | None = None, min_size: float = 0.0
    ) -> pd.DataFrame:
        """List every pair of variables, the most probable edge first.

        Args:
            level: The probability of each interval.
            fdr, min_size: Select the edges, as in `graph`.

        Returns:
            A row for each ``source`` and ``target``. ``probability`` is that of an edge, and
            ``mc_error`` is its Monte Carlo standard error. ``partial_correlation`` is the posterior
            mean, in which an absent edge counts as 0, and ``lower`` and ``upper`` bound it.
            ``selected`` follows `graph`, and ``settled`` says whether the chains agree on the edge.
            With ``min_size``, the rows are ordered by ``probability_exceeds``, which is that of a
            larger absolute partial correlation.
        """
        lower, upper = self._draws.quantiles(network.tails(level))
        exceeds = self._exceeds(min_size)
        table = self._pair_frame(
            probability=self._probability,
            **({"probability_exceeds": exceeds} if min_size else {}),
            partial_correlation=self._draws.mean_partial,
            lower=lower,
            upper=upper,
            mc_error=self._estimates.error,
            selected=self._selected(fdr, min_size),
            settled=~unsettled_edges(self._estimates, self._draws),
        )
        return network.ranked(table, exceeds, self._draws.mean_partial)

    def temporal_edges(
        self, *, level: float = 0.95, fdr: float | None = None, min_size: float | None = None
    ) -> pd.DataFrame:
        """One row for each ordered pair: does ``source`` predict the next value of ``target``?

        Args:
            level: The probability of each interval.
            fdr: Select the most lags whose expected share of false ones is at most this, among
                own lags and among cross lags. By default those above probability 0.5 are selected.
            min_size: Count a lag only where it has the sign of its mean and exceeds this size. By
                default presence is enough in the draws of a sparse network, and the size is 0.02
                in the draws in which every lag is present.

        Returns:
            ``probability`` is that the lag counts, and ``mc_error`` is its standard error.
            ``coefficient`` is its posterior mean for standardised columns, in which an absent lag
            is 0, and ``lower`` and ``upper`` bound it. ``selected`` follows ``fdr``, and
            ``settled`` says whether the chains agree on the lag.
        """
        temporal.check_size(min_size)
        draws, estimates = self._lags_counted(min_size)
        return temporal.edges(self._index, draws, estimates, level, fdr)

    def temporal_centrality(self, *, level: float = 0.95) -> pd.DataFrame:
        """Measure how much each variable is predicted by the others, and predicts them.

        Args:
            level: The probability of each interval.

        Returns:
            A row for each variable. ``in_strength`` sums the absolute cross lags that lead to it,
            and ``out_strength`` those that lead from it. ``in_expected_influence`` and
            ``out_expected_influence`` sum the signed ones. Each has an interval, and own lags are
            left out.
        """
        columns: dict[str, np.ndarray] = {}
        for name, draws in temporal.centrality_draws(self._lags_counted(None)[0]).items():
            columns |= network.summarise(name, draws, level)
        return pd.DataFrame(columns, self._index)

    def _lags_counted(self, min_size: float | None) -> tuple[LagDraws, EdgeEstimates]:
        draws = study.required(self._rows.lags, "time=")
        return draws, draws.estimates(min_size)

    def _describe_edges(self, most: int) -> str:
        chosen, table = self._selected(None), self.edges()
        undecided = np.sum((self._probability > 0.25) & (self._probability < 0.75))
        text = (
            f"{chosen.sum():,} of {len(chosen):,} possible edges have probability above 0.5; "
            f"{undecided:,} lie between 0.25 and 0.75."
        )
        if not chosen.any():
            return text
        text += f" Expected share of false ones: {1 - self._probability[chosen].mean():.0%}"
        text += ", if the model suits the table."
        strongest = (
            table[table.pop("selected")]
            .drop(columns="settled")
            .sort_values("partial_correlation", key=abs, ascending=False)
        )
        listed = strongest.head(most).to_string(index=False, float_format="{:.3f}".format)
        return f"{text}\nThe strongest, with 95% intervals:\n{listed}" if most else text

    def _top(self, count: int) -> list[list[int]]:
        whole_number("the number of graphs", count)
        visits = self._draws.by_graph()
        if len(visits[0]) == 1:
            warn(
                "No graph was visited twice, so these are arbitrary draws and not the most "
                "probable graphs. Use the edge probabilities instead.",
                UserWarning,
            )
        return visits[:count]

    def top_graphs(self, count: int = 3) -> pd.DataFrame:
        """List the most visited graphs. They mean little beyond a handful of variables.

        Args:
            count: How many to list.

        Returns:
            A row for each graph, with its ``visits``, their share of the draws (``frequency``), and
            its ``edges`` as a list of pairs.
        """
        source, target = (self._index[ends] for ends in self._draws.pairs)
        records = []
        for visits in self._top(count):
            edges = self._draws.edges_of(visits[0])[0]
            pairs = list(zip(source[edges], target[edges], strict=True))
            records.append((len(visits) / len(self._draws), len(visits), pairs))
        return pd.DataFrame(records, columns=["frequency", "visits", "edges"])

    def predict(self, rows: Any, *, top: int | None = None) -> Any:
        """Fill the NaN cells of new rows from their other cells.

        Under a copula, the prediction is the observed value that matches the latent mean, and so it
        is a median.

        Args:
            rows: Named columns are matched by name, and must be exactly the fit's. An array's
                columns are matched by position, and a vector is one row.
            top: Average over this many of the most visited graphs, rather than over the posterior.

        Returns:
            For an array, an array of its shape. For a DataFrame or a path, a DataFrame.
        """
        new = self._predictor.read(rows)
        predictor = self._predictor if top is None else self._draw_by_draw
        return new.filled_with(predictor.predict(new.rows, self._predicting_draws(top)))

    def _predicting_draws(self, top: int | None) -> np.ndarray:
        if top is None:
            return evenly(len(self._draws), _AVERAGED_DRAWS)
        return np.concatenate(self._top(top))

    def sample_predictive(self, count: int, *, seed: int = 0) -> pd.DataFrame:
        """Simulate new rows, each under a draw from the posterior.

        Each takes its person, covariates and previous row from a random row of the fitted table.

        Args:
            count: The number of rows.
            seed: The same seed gives the same result.

        Returns:
            A DataFrame with a column for each variable.
        """
        rows = self._predictor.sample(whole_number("count", count), np.random.default_rng(seed))
        return pd.DataFrame(rows, columns=self._index)

    def _communities(self) -> tuple[np.ndarray, np.ndarray]:
        """One label for each variable, and the labels in each draw if they vary."""
        weights = symmetric(
            np.abs(self._draws.mean_partial) * self._selected(None), self._data.size, 0
        )
        return (labels := network.find_communities(weights)), labels

    def centrality(
        self,
        communities: Mapping[Hashable, Any] | pd.Series | Sequence[Any] | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Measure how strongly each variable is connected.

        Args:
            communities: A label for each variable, as a mapping from their names or a sequence. By
                default they are those of each draw if the prior learns communities, and are
                otherwise found in the selected graph.
            level: The probability of each interval.

        Returns:
            A row for each variable. ``strength`` sums its absolute partial correlations, and
            ``expected_influence`` the signed ones. ``bridge_strength`` and
            ``bridge_expected_influence`` sum only those that lead out of its ``community``. Each
            sum has an interval.
        """
        labels, by_draw = self._communities_or(communities)
        return network.centrality(self._draws, labels, by_draw, level).set_axis(self._index)

    def _communities_or(self, given: Any) -> tuple[np.ndarray, np.ndarray]:
        if given is None:
            return self._communities()
        return (labels := per_variable(self._index, "communities", given)), labels

    def contrasts(
        self,
        measure: str = "strength",
        *,
        among: Sequence[Any] | None = None,
        count: int = 100,
        absolute: bool = False,
        communities: Mapping[Hashable, Any] | pd.Series | Sequence[Any] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Whether one variable's centrality, or one edge's partial correlation, exceeds another's.

        Args:
            measure: "edges", or one of `centrality`: "strength", "expected_influence",
                "bridge_strength" or "bridge_expected_influence".
            among: The variables to compare or, for edges, pairs of variables.
            count: Without ``among``, compare at most this many: those furthest from zero.
            absolute: Compare sizes, whatever their signs.
            communities: For the bridge measures, as in `centrality`.
            level: The probability of each interval.

        Returns:
            A row for each comparison. ``difference`` is ``first`` minus ``second``, and ``lower``
            and ``upper`` bound it. ``probability_greater`` and ``probability_less`` leave the rest
            to a tie, as when two edges are both absent. ``first_rank`` and ``second_rank`` are
            median ranks among all variables or pairs, where 1 is the largest, and have intervals
            too.
        """
        if measure not in contrasts.MEASURES:
            raise ValueError(f"measure must be one of {list(contrasts.MEASURES)}, not {measure!r}")
        values = self._draws.partial
        if measure != "edges":
            by_draw = self._communities_or(communities)[1] if "bridge" in measure else None
            values = sparse.csr_array(network.centrality_draws(self._draws, measure, by_draw))
        values = abs(values) if absolute else values
        return contrasts.compare(values, self._index, measure == "edges", among, count, level)

    def predictability(self, *, level: float = 0.95, observed: bool = False) -> pd.DataFrame:
        """The share of each variable's variance that the others explain, with its interval.

        The variance is that which people's means, covariates, lags and factors leave unexplained.
        Under random effects the share is that of the population's graph, and of no one person's.

        Args:
            level: The probability of each interval.
            observed: Under ranks, counts or a learned transformation, the graph is that of latent
                variables, which explain more of each other than the cells do. Pass True for the
                share that a linear regression on the other observed cells explains, which is found
                by simulating rows. Counts enter it as ``log(1 + count)``, at a given depth.

        Returns:
            A row for each variable, with ``r_squared``, its interval, and the ``scale`` that it is
            on: "observed" or "latent".
        """
        scale = study.scale_of(self._data)
        if observed and scale == "latent":
            scale, shares = (
                "observed",
                predictability.of_cells(self._data, self._draws, self._draw_by_draw),
            )
        else:
            shares = predictability.of_graph(self._draws)
        table = pd.DataFrame(network.summarise("r_squared", shares, level), self._index)
        return table.assign(scale=scale)

    def to_networkx(self, fdr: float | None = None, *, min_size: float = 0.0) -> "nx.Graph":
        """Hand the selected graph to NetworkX.

        Args:
            fdr, min_size: Select the edges, as in `graph`.

        Returns:
            A ``networkx.Graph``. Each edge has the columns of `edges` as attributes, and its
            absolute partial correlation as its ``weight``.
        """
        import networkx as nx

        graph = nx.Graph()
        graph.add_nodes_from(self._index)
        table = self.edges(fdr=fdr, min_size=min_size)
        for row in table[table.pop("selected")].to_dict("records"):
            ends = row.pop("source"), row.pop("target")
            graph.add_edge(*ends, weight=abs(row["partial_correlation"]), **row)
        return graph

    def to_graphml(self, path: Any, fdr: float | None = None, *, min_size: float = 0.0) -> None:
        """Write `to_networkx` for Cytoscape, Gephi or igraph.

        Args:
            path: The file to write or replace.
            fdr, min_size: Select the edges, as in `graph`.
        """
        network.write_graphml(self.to_networkx(fdr, min_size=min_size), path)


def per_variable(names: pd.Index, argument: str, labels: Any) -> np.ndarray:
    """One label for each variable, from a mapping of their names or a sequence."""
    series = pd.Series(labels)
    if isinstance(labels, Mapping | pd.Series):
        series = series.reindex(names)
    if len(series) != len(names) or series.isna().any():
        raise ValueError(f"{argument} must give a label for each of the {len(names)} variables")
    return series.to_numpy()
