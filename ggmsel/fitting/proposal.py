"""Propose a model that suits a table. `ggmsel.propose` and ``ggmsel check`` both end here.

The notes name the command's flags, which `propose` turns into Python's arguments.
"""

import re
import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ggmsel.approximation.linked import MOST_GROUPS
from ggmsel.errors import DataError, warn
from ggmsel.fitting.approximate import describe_time, exact_minutes, suits_approximation
from ggmsel.fitting.functions import model_from
from ggmsel.fitting.model import Model
from ggmsel.rows.parts.base import as_names, each_name
from ggmsel.rows.refusals import why_refused
from ggmsel.tables import read_table
from ggmsel.tables.answers.scales import is_ordered
from ggmsel.tables.checks.dependence import are_log_shares, is_centred
from ggmsel.tables.checks.identifiers import holds_dates
from ggmsel.tables.checks.processing import count_stacked, describe_stacking
from ggmsel.tables.checks.selection import find_cut
from ggmsel.tables.counts import DepthSets
from ggmsel.tables.guesses import cells
from ggmsel.tables.guesses.roles import Guesses, describe, guess_beside_counts, guess_roles
from ggmsel.tables.limits import check_variable_count
from ggmsel.tables.messages import filled_in, with_flags
from ggmsel.tables.numeric import has_detection_limits, to_values
from ggmsel.tables.reading import find_columns
from ggmsel.tables.study.patterns import propose_terms
from ggmsel.tables.study.series import DeterminedError
from ggmsel.tables.study.terms import plain_period
from ggmsel.tables.study.times import as_times

_ROLES = "subject", "time", "groups", "covariates", "categorical", "exclude"
NOTES = {
    "counts": "--counts: the cells are counts, whose graph is that of their log abundances.",
    "copula": "--copula: some columns are discrete, skewed or censored. Without it they are "
    "Gaussian.",
    "factors": "--factors auto: the cells are log shares or centred log ratios, which lack a "
    "total.",
    "trend": "--trend: some means change over the study, which would make false lags.",
    "cycle": "--cycle: some means repeat in time, which would make false edges.",
    "method": "--method ep: an approximation, because an exact fit of so many variables is slow.",
}


class Proposal(NamedTuple):
    arguments: dict[str, Any]  # of a fit, with a list of names for each role
    rows: dict[str, list[str]]  # the arguments of `read_table` that leave out some rows
    dropped: int  # how many rows they leave out
    notes: list[str]
    minutes: float  # that an exact fit may take

    @property
    def model(self) -> Model:
        return model_from({x: y for x, y in self.arguments.items() if x != "method"})


@dataclass
class Proposer:
    """``reread(arguments, rows)`` gives the table as a fit with those would read it."""

    frame: pd.DataFrame
    given: dict[str, Any]  # the arguments that are settled already
    reread: Callable[[dict[str, Any], dict[str, list[str]]], pd.DataFrame]

    def propose(self) -> Proposal:
        named = {
            x: list(map(str, each_name(as_names(self.given[x])))) for x in _ROLES if x in self.given
        }
        depths = list(DepthSets.of(self.given.get("depth")).names)
        frame = self.frame.drop(columns=depths, errors="ignore")  # an AnnData holds them apart
        if "components" in self.given:  # which takes no groups, and a time only within people
            named = {
                "groups": [],
                **({} if named.get("subject") else {"subject": [], "time": []}),
            } | named
        guesses = guess_roles(frame, named)
        for name in guesses.time:
            if holds_dates(frame[name]):
                as_times(frame[name].dropna())  # dates that cannot be read are to be corrected
        chosen = self._cells(frame, guesses)
        try:
            found = self._adopt(guesses, chosen)
        except DataError:
            self._keep_what_fits(guesses, chosen, named)
            found = self._adopt(guesses, chosen)
        own = [NOTES[x] for x in NOTES if found.arguments.get(x) and x not in self.given]
        own += [NOTES["counts"]] * bool(self.given.get("counts"))
        return found._replace(notes=describe(guesses) + own)

    def _cells(self, frame: pd.DataFrame, guesses: Guesses) -> dict[str, Any]:
        """Choose the cells, and take away the variables that follow from the others."""
        variables, given = frame.drop(columns=list(guesses.notes)), self.given
        check_variable_count(variables.shape[1])
        values, settled = (
            to_values(variables, copula=True),
            {"copula", "counts", "tails"} & {*given},
        )
        _refuse_stacking(frame, values, guesses)
        are_counts = np.full(values.shape[1], bool(given.get("counts")))
        are_counts |= not settled and cells.count_columns(values, variables.columns)
        if counts := bool(are_counts.any()):
            totals = np.nansum(values[:, are_counts], axis=1)
            guess_beside_counts(guesses, variables.loc[:, ~are_counts], totals)
            variables, values = variables.loc[:, are_counts], values[:, are_counts]
        computed = cells.computed_columns(np.log1p(values) if counts else values)
        note = "left out, as a copy, total or score of others. Those could be left out instead"
        guesses.give("exclude", list(variables.columns[computed]), note)
        kept = np.delete(values, computed, axis=1)
        _leave_out_bands(frame, kept, guesses)
        if counts or settled:
            return {"counts": counts}
        if not np.isnan(values).any() and (is_centred(values) or are_log_shares(values)):
            note = "adjusted for, as log ratios take no --subject. Each person has their own means"
            guesses.give("covariates", subject := list(guesses.subject), note)
            guesses.categorical += subject
            guesses.give("exclude", list(guesses.time), "left out, as log ratios take no --time")
            return {"factors": "auto"}
        ranked = any(is_ordered(x) or has_detection_limits(x) for _, x in variables.items())
        copula = ranked or bool(cells.needs_ranks(kept))
        return {"copula": copula and not why_refused(given | {"copula": True})}

    def _adopt(self, guesses: Guesses, chosen: dict[str, Any]) -> Proposal:
        """The proposal that the guesses make, if a fit accepts the table as they read it."""
        frame, roles = self.frame, {x: list(getattr(guesses, x)) for x in _ROLES}
        roles["categorical"] = [x for x in guesses.categorical if x in guesses.covariates]
        arguments = chosen | {x: y for x, y in self.given.items() if x not in _ROLES} | roles
        keys = guesses.subject + guesses.groups + guesses.time
        repeats = guesses.time and frame[keys].dropna().duplicated().any()
        gappy = [name for name in guesses.subject + guesses.time if frame[name].hasnans]
        rows = {"distinct": keys if repeats else [], "complete": gappy}
        table, size = self.reread(arguments, rows), frame.shape[1] - len(guesses.notes)
        model = model_from(arguments | {"exclude": []})  # which that table lacks already
        groups = table[guesses.groups[0]].nunique() if guesses.groups else 0
        minutes = exact_minutes(len(table), size, model.arguments, groups)
        wide = suits_approximation(minutes, size, model.arguments) and groups <= MOST_GROUPS
        arguments["method"] = "ep" if wide else None
        try:
            tables = model._read(table, "ep" if wide else "mcmc")
        except DeterminedError as error:
            note = "left out, as the person and the time determine it. It could go in --covariates"
            guesses.give("exclude", list(error.columns), note)
            return self._adopt(guesses, chosen)
        trend, cycles = 0, list[Any]()
        for data in tables if guesses.time else []:
            assert data.values is not None
            degree, periods = propose_terms(data.study, data.margin.to_model(data.values))
            trend, cycles = max(trend, degree), [*cycles, *map(plain_period, periods)]
        terms = {"trend": trend == 1 or trend or None, "cycle": list(dict.fromkeys(cycles))}
        return Proposal(terms | arguments, rows, len(frame) - len(table), [], minutes)

    def _keep_what_fits(
        self, guesses: Guesses, chosen: dict[str, Any], named: dict[str, Any]
    ) -> None:
        """Add the guessed roles one at a time, and give up those that the table cannot bear."""
        asked: dict[str, Any] = {role: list(named.get(role, [])) for role in _ROLES[:4]}
        kept = Guesses(**asked)

        def refusal(role: str, names: list[str]) -> str | None:
            trial = replace(deepcopy(kept), **{role: getattr(kept, role) + names})
            used = trial.subject + trial.time + trial.groups + trial.covariates
            unused = [name for name in guesses.notes if name not in used]
            trial = replace(trial, categorical=guesses.categorical, exclude=unused)
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._adopt(trial, chosen)
            except DataError as error:
                return with_flags(str(error)).rstrip(".")
            getattr(kept, role).extend(names)
            return None

        if refusal("subject", []):  # the cause lies among the variables, or in what was asked for
            return
        for role in "subject", "groups", "time":
            names = [] if role in named else list(getattr(guesses, role))
            if names and (cause := refusal(role, names)):
                if role == "groups":
                    note = f"adjusted for, as --groups is refused. {cause}"
                    guesses.give("covariates", names, note)
                    guesses.categorical += names
                else:
                    guesses.give("exclude", names, f"left out, as --{role} is refused. {cause}")
        for name in [x for x in guesses.covariates if x not in kept.covariates]:
            if cause := refusal("covariates", [name]):
                guesses.give("exclude", [name], f"left out, as --covariates is refused. {cause}")


def _refuse_stacking(frame: pd.DataFrame, values: np.ndarray, guesses: Guesses) -> None:
    """No model mends stacked imputations."""
    person = None
    if guesses.subject:
        person = pd.factorize(frame[guesses.subject[0]], use_na_sentinel=False)[0]
    if not guesses.time and (copies := count_stacked(values, person)):
        raise DataError(describe_stacking(copies, len(values)))


def _leave_out_bands(frame: pd.DataFrame, values: np.ndarray, guesses: Guesses) -> None:
    """Give no role to labels that were cut from the variables' total."""
    note = "left out, as it was cut from the variables' total, and would make negative edges"
    for name in guesses.groups + guesses.covariates:
        if name not in guesses.asked and find_cut(values, pd.factorize(frame[name])[0]) is not None:
            guesses.give("exclude", [name], note)


def _with_arguments(note: str) -> str:
    note = re.sub(r"--(copula|counts|trend)\b", r"\1=True", note)
    note = re.sub(r"--(factors|method) (auto|ep)", r"\1='\2'", note)
    return re.sub(r"--([a-z]+)", r"\1=", note)


def propose(data: Any, **arguments: Any) -> Model:
    """Choose a model that suits a table, without sampling. ``ggmsel check`` prints the same one.

    It guesses the roles of the columns from their values and headings, chooses between Gaussian
    cells, ranks and counts, and looks for trends and cycles. Read its reasons, by printing it,
    before you fit it. After a fit, `Fit.advice` says what the residuals call for.

    Args:
        data: A table, as in `fit`.
        arguments: Whatever you know already, as in `fit`, `fit_groups` or `fit_mixture`. For
            example, ``subject="id"`` names the people, and ``time=None`` rules out a time.

    Returns:
        A `Model`, whose ``reasons`` say why each part was chosen.

    Raises:
        DataError: No model suits the table as it stands.

    Example:
        >>> import ggmsel
        >>> model = ggmsel.propose(ggmsel.datasets.boredom())
        >>> model.cells
        Ranks()
    """
    frame = read_table(data).rename(columns=str)
    model_from(arguments)  # refuses what no table could mend
    if arguments.get("groups") is not None and not np.isscalar(arguments["groups"]):
        raise ValueError("propose takes the name of the column of groups, and not its labels.")
    if isinstance(arguments.get("covariates"), pd.DataFrame):
        raise ValueError("propose takes the names of covariates, so join them to the table first.")
    for role in _ROLES:
        find_columns(frame, list(map(str, each_name(as_names(arguments.get(role))))), f"{role}=")

    def reread(chosen: dict[str, Any], rows: dict[str, list[str]]) -> pd.DataFrame:
        options: dict[str, Any] = {x: y for x, y in rows.items() if y}
        with warnings.catch_warnings(action="ignore"):
            return read_table(frame.drop(columns=chosen["exclude"]), **options)

    found = Proposer(frame, arguments, reread).propose()
    reasons = list(map(_with_arguments, found.notes))
    if found.dropped:
        remedy = " and ".join(
            filled_in(name, columns) for name, columns in found.rows.items() if columns
        )
        reasons.append(
            f"{found.dropped:,} of the rows lack a subject or a time, or repeat an occasion. "
            f"Correct them, or leave them out with {remedy}."
        )
        warn(reasons[-1])
    reasons = reasons or ["The table calls for no other part."]
    return replace(found.model, reasons=(*reasons, describe_time(found.minutes)))
