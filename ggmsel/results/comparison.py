"""What the draws of several groups say about how their networks differ."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaln

from ggmsel.draws.graph import evenly, flatten
from ggmsel.draws.linked import Ties, ties_of
from ggmsel.results import network
from ggmsel.results.fit import Fit
from ggmsel.results.member import Member
from ggmsel.results.posterior import differences
from ggmsel.sampling.linked import DIFFERING


def by_group(tables: dict[str, pd.DataFrame], name: str = "group") -> pd.DataFrame:
    return pd.concat(tables, names=[name, None]).reset_index(name).reset_index(drop=True)


def _ranked(table: pd.DataFrame, probability: str, size: Any) -> pd.DataFrame:
    return table.iloc[np.lexsort((-np.abs(size), -table[probability]))].reset_index(drop=True)


class Comparison:
    """The part of `GroupFit` that compares its groups."""

    _fits: dict[str, Fit]

    @property
    def _first(self) -> Fit:
        return next(iter(self._fits.values()))

    @property
    def link(self) -> str:
        """How the groups' graphs are tied: "shared", "sequence" or "none"."""
        runs = {id(x._whole) if isinstance(x, Member) else None for x in self._fits.values()}
        job: Any = self._first._runs[0].job
        whole = None not in runs and len(runs) == 1 and list(job.groups) == list(self._fits)
        return job.settings.link if whole else "none"

    def _needs_link(self) -> None:
        if self.link == "none":
            raise ValueError(
                "This needs link='shared' or 'sequence': independent fits never have equal edges."
            )

    @cached_property
    def _ties(self) -> Ties:
        self._needs_link()
        return ties_of([fit._draws for fit in self._fits.values()])

    def _two(self, first: Any, second: Any) -> tuple[Fit, Fit]:
        chosen = [None if name is None else str(name) for name in (first, second)]
        spare = (name for name in self._fits if name not in chosen)
        one, other = (next(spare) if name is None else name for name in chosen)
        if one == other or not {one, other} <= set(self._fits):
            raise ValueError(f"first and second must be two different groups of {list(self._fits)}")
        return self._fits[one], self._fits[other]

    def differences(
        self, first: Any = None, second: Any = None, *, level: float = 0.95, margin: float = 0.1
    ) -> pd.DataFrame:
        """How two groups' edges differ, by default the first two's: see `Mixture.differences`.

        For linked groups, ``margin=0`` gives the probability that an edge is not exactly equal.
        """
        return differences(*self._two(first, second), self.link != "none", level, margin)

    def centrality_differences(
        self, first: Any = None, second: Any = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """The first group's total strength less the second's, then each variable's centralities.

        ``probability_greater`` and ``probability_less`` leave the rest to no difference at all.
        """
        fits = self._two(first, second)
        count, measures = min(len(x._draws) for x in fits), []
        for draws in (x._draws for x in fits):
            strength = network.node_sums(draws, np.abs(draws.partial.data))
            total = strength.sum(axis=1, keepdims=True) / 2
            own = np.hstack([total, strength, network.node_sums(draws, draws.partial.data)])
            measures.append(own[evenly(len(own), count)])
        gaps, names = measures[0] - measures[1], list(fits[0]._index)
        kinds = ["total_strength", "strength", "expected_influence"]
        lower, upper = np.quantile(gaps, network.tails(level), axis=0)
        return pd.DataFrame(
            {
                "measure": np.repeat(kinds, [1, len(names), len(names)]),
                "variable": pd.Series(["", *names, *names], dtype=object),
                "difference": gaps.mean(axis=0),
                "lower": lower,
                "upper": upper,
                "probability_greater": np.mean(gaps > 0, axis=0),
                "probability_less": np.mean(gaps < 0, axis=0),
            }
        )

    def common_edges(self) -> pd.DataFrame:
        """The common graph: for each pair, the ``probability`` that most groups have the edge.

        ``partial_correlation`` is the median over the groups. The pair is an edge of one value
        in all groups with ``probability_equal``, differs with ``probability_unequal``, and is
        otherwise absent from all.
        """
        ties = self._ties
        table = self._first._pair_frame(
            probability=ties.common,
            partial_correlation=ties.median,
            probability_equal=ties.equal,
            probability_unequal=ties.unequal,
            selected=ties.common > 0.5,
        )
        return _ranked(table, "probability", ties.median)

    def departures(self) -> pd.DataFrame:
        """For each group and pair, the ``probability`` that most groups do not share its value.

        ``common`` is the median partial correlation. Of two groups that differ, both depart.
        """
        ties = self._ties
        table = by_group(
            {
                name: fit._pair_frame(
                    probability=own, partial_correlation=fit._partial, common=ties.median
                )
                for (name, fit), own in zip(self._fits.items(), ties.departs, strict=True)
            }
        )
        return _ranked(table, "probability", table["partial_correlation"] - table["common"])

    def changes(self) -> pd.DataFrame:
        """For each pair, the ``probability`` that it changes from one group to the next.

        ``change`` is the partial correlation ``after`` less that ``before``.
        """
        fits, tables = list(self._fits.items()), {}
        for (before, old), (after, new), own in zip(
            fits, fits[1:], self._ties.changes, strict=False
        ):
            tables[before] = old._pair_frame(probability=own, change=new._partial - old._partial)
            tables[before].insert(0, "after", after)
        table = by_group(tables, "before")
        return _ranked(table, "probability", table["change"])

    def evidence(self) -> pd.Series:
        """Whether the networks differ at all.

        ``bayes_factor`` is for some edge differing against none, and ``probability`` follows from
        even prior odds. If no draw had equal networks, both are lower bounds (``is_bound``).
        ``differing_edges`` is the posterior mean of their number.
        """
        self._needs_link()
        store = self._first._run.trace.draws
        unequal, edges = flatten(store["differing_pairs"]), flatten(store["linked_pairs"])
        # Given the number of edges, this is the prior chance that none differs.
        none = np.exp(betaln(DIFFERING.present, DIFFERING.absent + edges) - betaln(*DIFFERING))
        same, typical = unequal == 0, np.median(none[edges > 0]) if edges.any() else 0.5
        # A side that no draw visited counts as half a draw.
        against = np.sum(1 / none[same]) or 0.5 / typical
        factor = (np.sum(1 / (1 - none[~same])) or 0.5 / (1 - typical)) / against
        found = {"probability": factor / (1 + factor), "bayes_factor": factor}
        return pd.Series(found | {"is_bound": not same.any(), "differing_edges": unequal.mean()})

    def _describe_link(self, most: int) -> str:
        found, table = self.evidence(), self.common_edges()
        unequal = table[table["probability_unequal"] > 0.5]
        lines = [
            f"{len(self._fits)} groups with link={self.link!r}. The Bayes factor that their "
            f"networks differ at all is {'at least ' * found['is_bound']}"
            f"{found['bayes_factor']:.3g}.",
            f"With probability above 0.5, most groups have {table['selected'].sum():,} edges, and "
            f"{len(unequal):,} pairs differ between groups.",
        ]
        listed = self.changes() if self.link == "sequence" else self.departures()
        if len(listed := listed[listed["probability"] > 0.5].head(most)):
            lines.append(f"The surest {'changes' if self.link == 'sequence' else 'departures'}:")
            lines.append(listed.to_string(index=False, float_format="{:.3f}".format))
        return "\n".join(lines)
