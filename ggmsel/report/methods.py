"""The methods paragraph."""

from typing import Any

from ggmsel.__about__ import VERSION
from ggmsel.draws.lags import NEGLIGIBLE_LAG
from ggmsel.models.rows import LagChoice
from ggmsel.parts import Gaussian, People, Ranks
from ggmsel.report.sheets import Result
from ggmsel.results.assumptions import describe_skipped
from ggmsel.results.findings import Selection, between_graph, count_people, has_waves
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture

_PAPER = (
    'Talluri, Baladandayuthapani and Mallick, "Bayesian sparse graphical models and their '
    'mixtures using lasso selection priors"'
)
_RELATED = (
    ", whose clusters borrow scales and edges from each other. Results are those of the chains in "
    "the mode with the highest estimated evidence"
)
_LINKS = {
    "none": "independently",
    "shared": "under a prior that lets an edge be equal in all groups or differ",
    "sequence": "under a prior that lets an edge keep its value from each group to the next",
}
_DEPARTURES = ", and lets all edges depart a little from those values, by a learned amount"
_STRUCTURES = {
    "uniform": "had no hubs or communities",
    "hubs": "learned each variable's propensity for edges and the share of positive ones",
    "communities": "learned hubs, communities and the share of positive edges",
}
_PEOPLE = {
    "fixed": "Each subject (column {}) had its own means, so the graph is that within subjects.",
    "pooled": "Too few subjects (column {}) had three waves to separate their means from the lags, "
    "so the model was the ordinary cross-lagged one, whose lags include stable differences between "
    "subjects.",
    "random": "Each subject (column {}) had random, normally distributed means, so the graph is "
    "that within subjects.",
    "clustered": "The subjects (column {}) were clustered, by their means and their networks. Each "
    "had random, normally distributed means, so the graphs are those within subjects.",
}
_BETWEEN = " The means had a sparse graph of their own, the between-person network."
_TOO_FEW = " The subjects were too few to learn a graph of their means."
_PERSONAL = (
    " Each subject also had its own partial correlations{}, normally distributed around the "
    "population's with a learned standard deviation for each."
)


def runs_of(result: Result) -> dict[str, Any]:
    """What has `settings`: the result itself, or each of its groups."""
    return dict(result.groups) if isinstance(result, GroupFit) else {"": result}


def _span(runs: list[dict[str, Any]], key: str) -> str:
    low, high = min(x[key] for x in runs), max(x[key] for x in runs)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def _model(result: Result, settings: dict[str, Any]) -> str:
    kind = "Gaussian copula graphical model" if settings["copula"] else "Gaussian graphical model"
    kind = "Poisson-lognormal graphical model" if settings.get("counts") else kind
    link = _LINKS[result.link if isinstance(result, GroupFit) else settings.get("link", "none")]
    link += _DEPARTURES * settings.get("small_departures", False)
    if isinstance(result, GroupFit):
        count = len(result.groups)
        return f"a Bayesian sparse {kind} in each of {count} groups, {link}"
    if "link" in settings:  # one of several linked groups
        name = f"group {settings['group']}" if "group" in settings else "one of them"
        return (
            f"a Bayesian sparse {kind} in each of several groups, {link}. "
            f"These results and rows are those of {name}, which borrows from the others"
        )
    if not isinstance(result, Mixture):
        return f"a Bayesian sparse {kind}"
    start = (
        "a Bayesian mixture of" if settings["finite"] else "a Dirichlet-process mixture of up to"
    )
    text = f"{start} {settings['slots']} sparse {kind}{'s' * (settings['slots'] > 1)}"
    text += _RELATED * (settings["model"] == "related")
    if result.curvature.any():
        text += (
            ". To remove skew, columns were transformed by shifted logarithms, estimated along "
            "with the clusters and then held fixed"
        )
    if result.bic is not None:
        tried = ", ".join(map(str, result.bic.index))
        text += f". The number of components was chosen by the lowest BIC among {tried}"
    return text


def _people(runs: dict[str, Any]) -> list[str]:
    """Describe the model of the subjects, for each set of groups that has the same one."""
    described: dict[str, list[str]] = {}
    for name, run in runs.items():
        settings = run.settings
        model, column = settings.get("people_model") or "fixed", settings["subject"]
        text = _PEOPLE["random" if model == "personal" else model].format(column)
        if model in ("random", "personal"):
            text += _TOO_FEW if between_graph(run) is None else _BETWEEN
        if model == "personal":
            text += _PERSONAL.format(" and lags" * bool(settings["time"]))
        if settings["time"] and model != "fixed":
            text += " The first row of each series had a normal distribution of its own."
        if has_waves(run):
            text += " Each wave had its own means."
        described.setdefault(text, []).append(name)
    if len(described) == 1:
        return list(described)
    return [f"For {', '.join(names)}: {text}" for text, names in described.items()]


def _rows(result: Result, runs: dict[str, Any]) -> list[str]:
    """Each part gives its own sentence. That of the people depends on what the table allowed."""
    model, sentences = result.model, []
    if not isinstance(model.cells, Gaussian | Ranks):  # which the model's name has said
        sentences.append(str(model.cells))
    for term in model.terms:
        sentences += _people(runs) if isinstance(term, People) else [str(term)]
    if gaps := sum(int(x.data.isna().sum().sum()) for x in runs.values() if x.data is not None):
        sentences.append(f"Missing cells ({gaps:,}) were imputed within the fit.")
    return sentences


def is_approximate(result: Result) -> bool:
    return any(run.settings.get("method") == "ep" for run in runs_of(result).values())


def _checks(result: Result) -> list[str]:
    outcome = "all passed" if result.converged else "did NOT all pass"
    kinds = "R-hat, effective sample size, Monte Carlo error"
    kinds = "distance from the fixed point" if is_approximate(result) else kinds
    chains = f"Checks of convergence ({kinds}) {outcome}."
    checks = getattr(result, "assumptions", None)
    if checks is None or checks.empty:
        return [chains, "The model's assumptions were not checked."]
    if failed := "; the ".join(checks["check"][~checks["passed"]].unique()):
        return [
            chains,
            f"Checks of the model's assumptions passed, except for the {failed}.",
            *describe_skipped(checks),
        ]
    return [chains, "Checks of the model's assumptions all passed.", *describe_skipped(checks)]


def _of_site(result: Result, size: int, selection: Selection) -> str:
    """Only the user knows their own model, so this describes just its summary."""
    settings = result.settings
    return " ".join(
        [
            f"We summarised the precision matrix of {size:,} variables at the site "
            f"{settings['site']} of a NumPyro model with ggmsel {VERSION}, which builds on "
            f"{_PAPER}. [Describe your model and its priors here.]",
            f"We kept {settings['draws']:,} draws after {settings['warmup']:,} of warm-up per "
            f"chain, and ran {_chains(settings)}.",
            *_checks(result),
            _selection(selection),
        ]
    )


def _chains(settings: dict[str, Any]) -> str:
    return "1 chain" if settings["chains"] == 1 else f"{settings['chains']} chains"


def _lag_prior(settings: dict[str, Any]) -> list[str]:
    if not settings["time"]:
        return []
    share, large, small = (settings.get(name) for name in LagChoice._fields)
    text = (
        f"The share of large cross lags was {share or 'learned'}, and their standard deviation was "
        f"{large or 'learned'}."
    )
    if small == "fixed at 0":
        return [text, "All other cross lags were zero."]
    return [
        text,
        "Every lag also had a small normal part, whose standard deviation was "
        f"{small or 'learned and could be zero'}. Where it was not zero, a lag counted as an edge "
        f"only if it had its estimated sign and exceeded {NEGLIGIBLE_LAG:g}.",
    ]


def _selection(selection: Selection) -> str:
    return (
        f"Edges were selected by {selection}. Partial correlations are posterior means, in "
        "which an absent edge counts as 0, with central 95% credible intervals."
    )


def paragraph(result: Result, size: int, selection: Selection, left_out: str = "") -> str:
    """What was done to ``size`` variables, for the methods section of a paper."""
    if "site" in result.settings:
        return _of_site(result, size, selection)
    runs = runs_of(result)
    every = [run.settings for run in runs.values()]
    settings, rows = every[0], sum(len(x.data) for x in runs.values() if x.data is not None)
    source = f"{rows:,} rows of {size:,} variables" if rows else f"{size:,} variables"
    source += f" from {people:,} people" if (people := count_people(result)) else ""
    stopped = any("stopped_by" in x for x in every)
    # Separate groups keep only the seeds that were derived from the user's.
    seed = f", with seed {settings['seed']}" * (len({x["seed"] for x in every}) == 1)
    sampler = "the paper's approximate" if settings.get("sampler") == "paper" else "an exact"
    engine = (
        f"We ran {_chains(settings)} of {sampler} Markov chain Monte Carlo sampler for "
        f"{_span(every, 'draws')} iterations after {_span(every, 'warmup')} of warm-up{seed}."
        if not is_approximate(result)
        else f"We approximated the posterior by {settings['steps']} steps of expectation "
        f"propagation, and made {settings['draws']:,} draws from the approximation{seed}."
    )
    return " ".join(
        [
            f"We analysed {source} with ggmsel {VERSION}, which builds on {_PAPER}.",
            *[f"We left out {left_out}."] * bool(left_out),
            f"We fitted {_model(result, settings)}.",
            *_rows(result, runs),
            f"The prior on edges {_STRUCTURES[settings['structure']]}, with an inclusion "
            f"probability that was {settings['inclusion']} and a Laplace slab whose scale was "
            f"{settings['slab_scale']}.",
            *_lag_prior(settings),
            engine,
            *["A time budget cut the run short."] * stopped,
            *(f"It ran on {x}." for x in sorted({x["hardware"] for x in every if "hardware" in x})),
            *_checks(result),
            _selection(selection),
        ]
    )
