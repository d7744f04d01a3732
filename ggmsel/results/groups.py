"""The result of fitting a graph to each of several known groups, and how the graphs differ."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import betaln, softmax

from ggmsel.draws.graph import evenly, flatten
from ggmsel.draws.linked import Ties, ties_of
from ggmsel.errors import ConvergenceWarning, DataError, DataWarning
from ggmsel.models.defaults import DEPARTURE_SD, DIFFERING
from ggmsel.results import export
from ggmsel.results.assumptions import Assumption
from ggmsel.results.differences import Kind, Network, of_centralities, of_edges
from ggmsel.results.fit import Fit
from ggmsel.results.network import by_group, ranked, summarise
from ggmsel.results.replicates import Source
from ggmsel.results.result import Notice, Result
from ggmsel.results.several import SeveralGraphs, for_each
from ggmsel.tables.study.labels import as_text, respell

if TYPE_CHECKING:
    import xarray as xr

_CLASSIFYING_DRAWS = 500
_LINK_DRAWS = "differing_share", "differing_pairs", "departure_sd"


class GroupFit(SeveralGraphs, Result):
    """Each group's `Fit` in ``groups``, and how they compare. `ggmsel.fit_groups` returns one.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fits = ggmsel.fit_groups(rows, ["control", "treated"] * 150, progress=False)
        >>> list(fits.groups)
        ['control', 'treated']
        >>> bool(fits.evidence()["bayes_factor"] < 1)
        True
    """

    _kind = "group"

    bayes_factors = for_each("bayes_factors")
    hubs = for_each("hubs")
    effects = for_each("effects")
    imputed = for_each("imputed")
    row_weights = for_each("row_weights")
    loadings = for_each("loadings")
    forecast = for_each("forecast")
    person_means = for_each("person_means")
    variation = for_each("variation")

    def __init__(self, groups: Mapping[str, Fit]) -> None:
        self._fits = dict(groups)
        self._first = next(iter(self._fits.values()))
        self._wording, first = self._first._wording, self._first._continuation
        parts = {name: fit._continuation for name, fit in self._fits.items()}
        self._continuation = first and first.of_groups(parts, self.link != "none")

    @property
    def groups(self) -> Mapping[str, Fit]:
        """Each group's own `Fit`, by its name."""
        return dict(self._fits)

    @property
    def _graphs(self) -> Mapping[str, Fit]:
        return self._fits

    @property
    def link(self) -> str:
        """How the groups' graphs are tied: "shared", "sequence" or "none"."""
        linkage = self._first._inference.linkage
        together = all(fit._inference.linkage is linkage for fit in self._fits.values())
        whole = linkage is not None and together and linkage.groups == tuple(self._fits)
        return linkage.kind if linkage and whole else "none"

    def _of_each(self, table: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        return by_group({name: table(fit) for name, fit in self._fits.items()})

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Each group's `Fit.diagnostics`, in one table."""
        return self._of_each(lambda fit: fit.diagnostics)

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each group's `Fit.assumptions`, in one table."""
        return self._of_each(lambda fit: fit.assumptions)

    @property
    def data(self) -> pd.DataFrame | None:
        """The fitted rows, indexed by their group and their label; None for covariances."""
        tables = {name: rows for name, fit in self._fits.items() if (rows := fit.data) is not None}
        return pd.concat(tables, names=["group", "row"]) if tables else None

    @property
    def settings(self) -> dict[str, Any]:
        """How the result was made. A setting that differs between groups is a dict by group."""
        each, merged = {name: fit.settings for name, fit in self._fits.items()}, {}
        for key, first in self._first.settings.items():
            values = {name: settings.get(key) for name, settings in each.items()}
            merged[key] = first if all(x == first for x in values.values()) else values
        merged.pop("group", None)
        return merged | {"link": self.link, "groups": list(self._fits)}

    def _checks(self) -> list[Assumption]:
        return [check for fit in self._fits.values() for check in fit._checks()]

    def _standoff(self) -> str:
        texts = ((name, fit._standoff()) for name, fit in self._fits.items())
        return next((f"Group {name!r}: {text}" for name, text in texts if text), "")

    def _notices(self) -> list[Notice]:
        """Give the first group's warning of each kind, and count the others."""
        notices: list[Notice] = []
        every = [(name, *notice) for name, fit in self._fits.items() for notice in fit._notices()]
        for kind, table in (ConvergenceWarning, "diagnostics"), (DataWarning, "assumptions"):
            if texts := [f"Group {name!r}: {text}" for name, text, own in every if own is kind]:
                more = f" `{table}` has {len(texts) - 1} more groups like it." if texts[1:] else ""
                notices.append((texts[0] + more, kind))
        return notices

    def classify(self, rows: Any) -> pd.DataFrame:
        """Find the probability that each new row belongs to each group.

        A group's prior probability is about its share of the fitted rows.

        Args:
            rows: The new rows, which may have NaN cells.

        Returns:
            A DataFrame with a column for each group.
        """
        data = self._first._data
        obstacles = {
            "covariance=, which says nothing of the groups' means": data.values is None,
            "copula=True, which learns nothing of each column's own distribution": (
                not data.margin.has_scale
            ),
            "subject=, which cannot tell what mean a new person has": data.study.subject
            is not None,
        }
        if found := [text for text, present in obstacles.items() if present]:
            raise ValueError(f"classify does not go with {found[0]}. Fit again without it.")
        logs = []
        for name, fit in self._fits.items():
            try:
                new = fit._predictor.read(rows)
            except DataError as error:
                raise DataError(f"For group {name!r}: {error}") from None
            chosen = evenly(len(fit._draws), _CLASSIFYING_DRAWS)
            logs.append(
                fit._predictor.log_predictive(new.rows, chosen) + np.log(fit._data.rows + 1)
            )
        return pd.DataFrame(softmax(logs, axis=0).T, new.labels, list(self._fits))

    def predict(self, rows: Any, groups: Any = None, *, top: int | None = None) -> Any:
        """Fill the NaN cells of new rows from their other cells, as `Fit.predict` does.

        Args:
            rows: The new rows.
            groups: Their group, or one label for each. By default a DataFrame's column of groups is
                used. Without that, each group counts by the probability that `classify` gives.
            top: As in `Fit.predict`.

        Returns:
            The rows with their gaps filled, as in `Fit.predict`.
        """
        column = self._first._data.grouped_by
        if isinstance(rows, pd.DataFrame) and column in (names := list(map(str, rows.columns))):
            labels = rows.iloc[:, names.index(column)]
            own = self.predict(
                rows.drop(columns=labels.name), labels if groups is None else groups, top=top
            )
            own.insert(min(names.index(column), own.shape[1]), labels.name, labels.to_numpy())
            return own
        if groups is None:
            shares, new = self.classify(rows).to_numpy().T, self._first._predictor.read(rows)
            each = [self._filled(fit, rows, top) for fit in self._fits.values()]
            average = np.sum(shares[:, :, None] * each, axis=0)
            return new.filled_with(np.where(np.isnan(new.rows.values), average, new.rows.values))
        labels = respell([as_text(x) for x in np.atleast_1d(groups)], tuple(self._fits))
        if unknown := sorted(set(labels) - set(self._fits)):
            raise DataError(f"The fit has no group {unknown[0]!r}, only {list(self._fits)}.")
        if np.ndim(groups) == 0:
            return self._fits[labels[0]].predict(rows, top=top)
        table = rows if isinstance(rows, pd.DataFrame) else np.asarray(rows)
        if not np.ndim(table) == 2 or len(table) != len(labels):
            raise ValueError("groups must hold one label for each row of a DataFrame or an array")
        places = [np.flatnonzero(np.array(labels) == name) for name in self._fits]
        parts = [
            fit.predict(table.take(own, axis=0), top=top)
            for fit, own in zip(self._fits.values(), places, strict=True)
            if len(own)
        ]
        joined = pd.concat(parts) if isinstance(table, pd.DataFrame) else np.concatenate(parts)
        return joined.take(np.argsort(np.concatenate(places)), axis=0)

    @staticmethod
    def _filled(fit: Fit, rows: Any, top: int | None) -> np.ndarray:
        return fit._predictor.predict(fit._predictor.read(rows).rows, fit._predicting_draws(top))

    def _posterior(self) -> "xr.Dataset":
        fits, names = list(self._fits.values()), pd.Index(list(self._fits), name="group")
        shared, recorded = {}, self._first._inference.hyperparameters
        if self.link != "none":
            of_link = [x for x in _LINK_DRAWS if x in recorded]
            for name in (*self._first._inference.learned, *of_link):
                if recorded[name].ndim == 2 and name != "noise_variance":  # each group has its own
                    shared[name] = export.variable(recorded[name])
        of_rows = export.stacked([export.row_variables(fit) for fit in fits], names)
        return export.posterior(fits, shared | of_rows, names)

    def _log_likelihood(self) -> "xr.DataArray":
        densities = export.thinned(fit._log_likelihood() for fit in self._fits.values())
        counted = np.concatenate([fit._data.study.counted for fit in self._fits.values()])
        return export.variable(np.concatenate(densities, axis=2), row=np.flatnonzero(counted))

    def _sources(self) -> list[Source]:
        return [source for fit in self._fits.values() for source in fit._sources()]

    def _needs_link(self) -> None:
        if self.link == "none":
            raise ValueError(
                "This needs link='shared' or 'sequence': independent fits never have equal edges."
            )

    @cached_property
    def _ties(self) -> Ties:
        self._needs_link()
        linkage: Any = self._first._inference.linkage
        return ties_of([x._draws.edgewise for x in self._fits.values()], linkage.centres)

    def _two(self, first: Any, second: Any, kind: Kind) -> tuple[Network, Network]:
        chosen = [None if name is None else str(name) for name in (first, second)]
        spare = (name for name in self._fits if name not in chosen)
        one, other = (next(spare) if name is None else name for name in chosen)
        if one == other or not {one, other} <= set(self._fits):
            raise ValueError(f"first and second must be two different groups of {list(self._fits)}")
        return Network.of(self._fits[one], kind), Network.of(self._fits[other], kind)

    def differences(
        self,
        first: Any = None,
        second: Any = None,
        *,
        level: float = 0.95,
        margin: float = 0.1,
        fdr: float | None = None,
        network: Kind = "contemporaneous",
    ) -> pd.DataFrame:
        """How two groups' edges differ.

        Args:
            first, second: The groups' names; by default the first two.
            level: The probability of each interval.
            margin: The size that a difference must exceed to count. With 0, any counts, and a pair
                is selected by the probability of one sign less that of the other.
            fdr: Select the most pairs whose expected share of false ones is at most this. By
                default, those with a probability above 0.5 are selected.
            network: "contemporaneous" for the graph of `edges`, "temporal" for the lags, or
                "between" for the graph of people's means. No prior links the last two.

        Returns:
            A row for each ``source`` and ``target``. ``difference`` is the first value minus the
            second, and ``lower`` and ``upper`` bound it. ``probability_differs`` is the probability
            that its size exceeds ``margin``, and ``selected`` follows from that.
            ``probability_first`` and ``probability_second`` are those of an edge in each, and
            ``probability_only_one`` is that exactly one has it.
        """
        one, other = self._two(first, second, network)
        return of_edges(one, other, self.link != "none", level, margin, fdr)

    def centrality_differences(
        self,
        first: Any = None,
        second: Any = None,
        *,
        level: float = 0.95,
        network: Kind = "contemporaneous",
    ) -> pd.DataFrame:
        """Compare two groups' total strength and centralities.

        A temporal network has in-strength and out-strength, which leave out the variables' own
        lags, as its total does.

        Args:
            first, second, level, network: As in `differences`.

        Returns:
            A row for each ``measure`` and ``variable``, which is empty for the total strength.
            ``difference`` is the first group's value minus the second's, and ``lower`` and
            ``upper`` bound it. ``probability_greater`` and ``probability_less`` leave the rest to
            the two being exactly equal.
        """
        return of_centralities(*self._two(first, second, network), level)

    def common_edges(self) -> pd.DataFrame:
        """Find the graph that most groups share.

        Here, as in `departures` and `changes`, values count as one if only small departures
        separate them. `differences` counts those too.

        Returns:
            A row for each ``source`` and ``target``. ``probability`` is that most groups have the
            edge, which is ``selected`` above 0.5. ``partial_correlation`` is the median over the
            groups. The pair is an edge of one value in all groups with ``probability_equal``,
            differs with ``probability_unequal``, and is otherwise absent from all.
        """
        ties = self._ties
        table = self._first._pair_frame(
            probability=ties.common,
            partial_correlation=ties.median,
            probability_equal=ties.equal,
            probability_unequal=ties.unequal,
            selected=ties.common > 0.5,
        )
        return ranked(table, table["probability"], ties.median)

    def departures(self) -> pd.DataFrame:
        """Find the edges on which a group departs from the majority.

        A group departs if most groups do not share its value, so both of two groups that differ do.
        Small departures do not count.

        Returns:
            A row for each ``group``, ``source`` and ``target``, with the ``probability`` of a
            departure, the group's ``partial_correlation``, and the median over the groups
            (``common``).
        """
        ties = self._ties
        table = by_group(
            {
                name: fit._pair_frame(
                    probability=own, partial_correlation=fit._draws.mean_partial, common=ties.median
                )
                for (name, fit), own in zip(self._fits.items(), ties.departs, strict=True)
            }
        )
        return ranked(table, table["probability"], table["partial_correlation"] - table["common"])

    def changes(self) -> pd.DataFrame:
        """Find the edges that change from one group to the next. Small departures do not count.

        Returns:
            A row for each ``source`` and ``target`` and each step, with the ``probability`` of a
            change. ``change`` is the partial correlation in the group ``after`` less that in the
            group ``before``.
        """
        fits, tables = list(self._fits.items()), {}
        for (before, old), (after, new), own in zip(
            fits, fits[1:], self._ties.changes, strict=False
        ):
            tables[before] = old._pair_frame(
                probability=own, change=new._draws.mean_partial - old._draws.mean_partial
            )
            tables[before].insert(0, "after", after)
        table = by_group(tables, "before")
        return ranked(table, table["probability"], table["change"])

    def evidence(self) -> pd.Series:
        """Weigh whether the networks differ at all.

        A difference is as likely beforehand to consist of small departures alone as to include
        edges that differ outright.

        Returns:
            A Series. ``bayes_factor`` is for a difference against none, and ``probability`` follows
            from even prior odds. If no draw had equal networks, both figures are lower bounds
            (``is_bound``). ``differing_edges`` is the posterior mean number of edges that some
            group lacks or has a value of its own for. ``departure_sd`` is the posterior mean of the
            small departures' standard deviation, and has a 95% interval.
        """
        self._needs_link()
        store = self._first._inference.hyperparameters
        unequal, edges = flatten(store["differing_pairs"]), flatten(store["linked_pairs"])
        chance = DEPARTURE_SD.chance * ("departure_sd" in store)
        sd = flatten(store["departure_sd"]) if chance else np.zeros(len(edges))
        # Given the number of edges, this is the prior chance that none differs outright.
        none = np.exp(betaln(DIFFERING.present, DIFFERING.absent + edges) - betaln(*DIFFERING))
        tied, typical = unequal == 0, np.median(none[edges > 0]) if edges.any() else 0.5
        same, support = tied & (sd == 0), np.sum(1 / (1 - none[~tied]))
        if chance:
            support = (support + np.sum(1 / none[tied & ~same]) / chance) / 2
        # A side that no draw visited counts as half a draw.
        against = (np.sum(1 / none[same]) or 0.5 / typical) / (1 - chance)
        factor = (support or 0.5 / (1 - typical)) / against
        found = {"probability": factor / (1 + factor), "bayes_factor": factor}
        found |= {"is_bound": not same.any(), "differing_edges": unequal.mean()}
        return pd.Series(found | summarise("departure_sd", sd.astype(float), 0.95))

    def _describe_departures(self) -> list[str]:
        """Sentences on the small departures and, for two groups, on total strength."""
        if not (settings := self._first.settings).get("small_departures"):
            cause, remedy = "This fit has the prior of an earlier release", "Fit again"
            if settings["method"] == "ep":
                cause, remedy = "The approximation has no small departures", "Run exact chains"
            return [
                f"{cause}. A difference that is too small to detect is reported as none, with the "
                f"interval [0, 0]. {remedy} to bound it."
            ]
        found = self.evidence()
        lines = [
            "The standard deviation of the groups' small departures from an edge's common value "
            f"is {found['departure_sd']:.3f} (95% interval "
            f"{found['departure_sd_lower']:.3f} to {found['departure_sd_upper']:.3f})."
        ]
        if found["bayes_factor"] > 1:
            noise = np.sqrt(np.mean([fit._excess_variance for fit in self._fits.values()]))
            if noise > found["departure_sd_lower"]:
                lines.append(
                    "The rows' tails are heavier than the model's, which alone would look like "
                    f"departures of about {noise:.3f}. The Bayes factor may therefore overstate "
                    "the evidence of a difference."
                )
        if len(self._fits) == 2:
            (one, other), total = self._fits, self.centrality_differences().iloc[0]
            lines.append(
                f"Total strength in {one!r} less that in {other!r} is {total['difference']:.2f} "
                f"(95% interval {total['lower']:.2f} to {total['upper']:.2f})."
            )
        return lines

    def _describe_link(self, most: int) -> str:
        found, table = self.evidence(), self.common_edges()
        unequal = table[table["probability_unequal"] > 0.5]
        lines = [
            f"{len(self._fits)} groups with link={self.link!r}. The Bayes factor that their "
            f"networks differ at all is {'at least ' * found['is_bound']}"
            f"{found['bayes_factor']:.3g}.",
            f"With probability above 0.5, most groups have {table['selected'].sum():,} edges, and "
            f"{len(unequal):,} {'pair differs' if len(unequal) == 1 else 'pairs differ'} "
            "outright between groups.",
            *self._describe_departures(),
        ]
        listed = self.changes() if self.link == "sequence" else self.departures()
        if len(listed := listed[listed["probability"] > 0.5].head(most)):
            lines.append(f"The surest {'changes' if self.link == 'sequence' else 'departures'}:")
            lines.append(listed.to_string(index=False, float_format="{:.3f}".format))
        return "\n".join(lines)

    def summary(self, edges: int = 5) -> str:
        """Say how linked groups differ, and then describe each group.

        Args:
            edges: How many edges to list for each group.

        Returns:
            Text to print.
        """
        parts = [f"Group {name}: {fit.summary(edges)}" for name, fit in self._fits.items()]
        return "\n\n".join(parts if self.link == "none" else [self._describe_link(edges), *parts])

    def _in_brief(self) -> str:
        return str(list(self._fits))
