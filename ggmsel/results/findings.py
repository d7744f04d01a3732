"""What a result found and whether to trust it, in words."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.results import people
from ggmsel.results.assumptions import ADVICE, MISFIT, UNCHECKED, describe_skipped, near_copies

CAVEAT = "if the model suits the table"


class Selection(NamedTuple):
    """The rule that selects edges."""

    fdr: float | None = None
    min_size: float = 0.0

    @property
    def arguments(self) -> dict[str, Any]:
        """The rule as keywords for `graph`, `edges` and `to_networkx`."""
        return self._asdict()

    def __str__(self) -> str:
        size = f" for an absolute partial correlation above {self.min_size:g}" * bool(self.min_size)
        if self.fdr is None:
            return f"a probability above 0.5{size}"
        return f"a false discovery rate of {self.fdr:g} (which holds {CAVEAT}){size}"


class Verdict(NamedTuple):
    state: Literal["passed", "failed", "note"]
    text: str
    details: list[str]


def graphs_of(result: Any) -> dict[str, Any]:
    """A result's graphs by the name of their cluster or group."""
    if hasattr(result, "components"):
        return {str(number): graph for number, graph in enumerate(result.components)}
    return dict(getattr(result, "groups", {"": result}))


def between_graph(result: Any) -> Any:
    """The graph between people, or None if the result is not a fit that has one."""
    if not hasattr(type(result), "between"):
        return None
    return None if people.why_no_graph(result._data.study, result._rows.people) else result.between


def count_people(result: Any) -> int:
    """The number of people in all groups together, or 0 if the rows have no subject."""
    designs = (graph._data.study for graph in graphs_of(result).values())
    return len({name for x in designs if x.subject is not None for name in x.people})


def has_waves(result: Any) -> bool:
    """Whether a fit gave each wave of a panel its own means."""
    return len(result._data.study.waves) > 1


def titles(result: Any, shown: Callable[[str], str] = str) -> dict[str, str]:
    """Each graph's heading; a lone graph has none."""
    graphs = graphs_of(result)
    if hasattr(result, "components"):
        sizes = np.bincount(result.labels, minlength=len(graphs))
        return {x: f"Cluster {x} ({sizes[int(x)]:,} rows)" for x in graphs}
    if not hasattr(result, "groups"):
        return {"": ""}
    return {
        name: shown(name) + ("" if (rows := fit.data) is None else f" ({len(rows):,} rows)")
        for name, fit in graphs.items()
    }


def headline(result: Any) -> str:
    if not hasattr(result, "groups"):
        return result.summary(0).partition("\n")[0]
    fits, kind = list(result.groups.values()), "separate" if result.link == "none" else "linked"
    source = "covariances" if (rows := result.data) is None else f"{len(rows):,} rows"
    return f"Graphs of {len(fits[0].mean):,} variables in {len(fits)} {kind} groups, from {source}."


def comparison(result: Any) -> list[str]:
    """Sentences on how linked groups differ."""
    if getattr(result, "link", "none") == "none":
        return []
    evidence, common = result.evidence(), result.common_edges()
    factor = evidence["bayes_factor"]
    reading = "evidence of a difference" if factor > 1 else "evidence that they are equal"
    return [
        f"The Bayes factor that the networks differ at all is {'at least ' * evidence['is_bound']}"
        f"{factor:.3g}, which is {'inconclusive' if 1 / 3 <= factor <= 3 else reading}.",
        f"Edges that most groups have: {common['selected'].sum():,}. Pairs that probably differ "
        f"outright between groups: {(common['probability_unequal'] > 0.5).sum():,}.",
        *result._describe_departures(),
    ]


def count_edges(edges: pd.DataFrame, selection: Selection) -> str:
    """How many of one graph's ``edges`` are selected, and how many of those may be false."""
    probability, chosen = edges.get("probability_exceeds", edges["probability"]), edges["selected"]
    text = f"{chosen.sum():,} of {len(edges):,} possible edges are selected by {selection}."
    if chosen.any():
        wrong = 1 - probability[chosen].mean()
        share = "under 1%" if wrong < 0.01 else f"{wrong:.0%}"
        fault = "false or smaller than that" if selection.min_size else "false"
        text += f" Expect {share} of them to be {fault}, {CAVEAT}."
    undecided = probability.between(0.25, 0.75, "neither").sum()
    return f"{text} Uncertain pairs, with a probability of 0.25 to 0.75: {undecided:,}."


def strongest(edges: pd.DataFrame, count: int) -> pd.DataFrame:
    chosen = edges[edges["selected"]]
    columns = ["source", "target", "probability", "partial_correlation", "lower", "upper"]
    return chosen.loc[chosen["partial_correlation"].abs().nlargest(count).index, columns]


def _failures(checks: pd.DataFrame) -> list[str]:
    sentences = []
    for x in checks[~checks["passed"]].to_dict("records"):
        part = next((f"{name} {x[name]}" for name in ("group", "cluster") if name in x), None)
        opening = f"In {part}, the" if part and x.get("cluster") != "all" else "The"
        text = f"{opening} {x['check']} is {x['value']:.3g} (limit {x['limit']:.3g})."
        sentences.append(f"{text} {x['remedy']}" if "remedy" in x else text)
    return sentences


def stuck_apart(result: Any) -> bool:
    """Whether the chains sit in different modes, which more draws are unlikely to mend."""
    return bool(result._standoff())


def chains(result: Any, reword: Callable[[str], str] = str) -> Verdict:
    wording = result._wording
    if result.converged:
        cautions = [*map(reword, wording.cautions)]
        return Verdict("passed", f"{wording.passed}: {wording.passed_means}.", cautions)
    text = (
        f"{wording.failed}: {wording.failed_means}. Do not rely on these results. "
        f"{result._standoff() or wording.remedy + '.'}"
        f"{near_copies(next(iter(graphs_of(result).values()))._data)}"
    )
    failures = _failures(result.diagnostics)
    more = [f"And {len(failures) - 3} more in the diagnostics."] * (len(failures) > 3)
    return Verdict("failed", reword(text), failures[:3] + more)


def clustering(result: Any) -> list[Verdict]:
    """How sure a mixture is of its clusters."""
    if not hasattr(result, "components"):
        return []
    rivals = [
        f"A rival, mode {mode}, has clusters of {x['sizes']}. Rows that it moves: "
        f"{x['rows_moved']:,}. Its estimated log evidence against the reported clustering is "
        f"{x['log_evidence']:+.1f}."
        for mode, x in result._close_modes().iloc[1:4].iterrows()
    ]
    return [Verdict("note", "About the clusters:", [*result._describe_count(), *rivals])]


def suitability(result: Any, reword: Callable[[str], str] = str) -> list[Verdict]:
    """Whether the model suits the table, then any advice. Remedies pass through ``reword``."""
    checks = getattr(result, "assumptions", None)
    if checks is None or checks.empty:
        text = (
            "Whether the model suits the table was not checked. Outliers, skew, batches and "
            "dependent rows can all add false edges."
        )
        return [Verdict("note", text, [])]
    checks, advisory = (
        checks.assign(remedy=checks["remedy"].map(reword)),
        checks["check"].isin(ADVICE),
    )
    advice = _failures(checks[advisory])
    if failures := _failures(checks[~advisory]):
        verdict = Verdict("failed", MISFIT, failures)
    elif checks["check"].eq(UNCHECKED).any():
        verdict = Verdict("note", "Whether the model suits the table was not fully checked.", [])
    elif advice:
        text = "The model may be missing something, since not every check passed."
        return [Verdict("note", text, advice + describe_skipped(checks))]
    else:
        text = "The model suits the table, as far as the checks can tell."
        verdict = Verdict("passed", text, describe_skipped(checks))
    return [verdict, *([Verdict("note", "Worth a look:", advice)] if advice else [])]
