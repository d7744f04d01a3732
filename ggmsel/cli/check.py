"""``ggmsel check``: read a table without fitting it, and propose the command that fits it."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.cli import proposal
from ggmsel.cli.guesses import Guesses, describe, guess_beside_counts, guess_roles
from ggmsel.cli.models import named_columns, validate, variables_of
from ggmsel.cli.reading import add_table, read, read_with_facts
from ggmsel.errors import DataError, DataWarning, warn
from ggmsel.fitting.approximate import WIDE
from ggmsel.tables import as_covariance
from ggmsel.tables.answers.numbering import read_numbered_scales
from ggmsel.tables.answers.scales import is_ordered
from ggmsel.tables.checks.advice import advise
from ggmsel.tables.checks.covariance import looks_like_covariance
from ggmsel.tables.checks.dependence import are_log_shares, is_centred
from ggmsel.tables.checks.identifiers import holds_dates
from ggmsel.tables.checks.processing import count_stacked, describe_stacking
from ggmsel.tables.checks.selection import find_cut
from ggmsel.tables.formats.annotated import RAW
from ggmsel.tables.layout.long import find_long_layout
from ggmsel.tables.layout.names import find_annotations
from ggmsel.tables.limits import MIN_ROWS, check_variable_count
from ggmsel.tables.messages import LEVELS, flag, listing, name_columns, shell_join, with_flags
from ggmsel.tables.numeric import has_detection_limits, to_values
from ggmsel.tables.study.patterns import propose_terms
from ggmsel.tables.study.series import DeterminedError
from ggmsel.tables.study.terms import plain_period
from ggmsel.tables.study.times import as_times

_READING = (
    "transpose sheet layer header_line decimal encoding wide columns exclude "
    " missing levels complete distinct"
)
_MODEL = (
    "subject time trend cycle groups covariates categorical counts depth "
    "copula factors covariance n method"
)
_APPROXIMATE = "--method ep: an approximation, because an exact fit of so many variables is slow."


def add_check(subparsers: Any) -> None:
    text = "Say how a table is read, and propose the command that fits it."
    add_table(subparsers.add_parser("check", help=text, description=text, allow_abbrev=False))


def run(options: Namespace) -> None:
    """Print the account. Raise `DataError` after it if no flags would make the table fit."""
    proposed = Namespace(**dict.fromkeys(_MODEL.split()) | vars(options))
    with _warnings_afterwards():
        written, facts, notes = _settle_layout(proposed)
        frame = read_numbered_scales(written)
        for name, fact in (facts | _contents(frame)).items():
            print(f"{name.capitalize() + ':':14}{fact}")
        if looks_like_covariance(frame):
            as_covariance(frame, MIN_ROWS)
            warn("This seems a covariance matrix. Replace N by the number of observations in it.")
            proposed.covariance, proposed.n = True, "N"
            proposed.method = "ep" if len(frame) >= WIDE else None
        else:
            _advise_as_it_stands(frame)
            notes += _propose(_settle_cells(written, proposed), proposed)
        notes += [_APPROXIMATE] * (proposed.method == "ep")
        if notes:
            print("\nGuesses:", *notes, sep="\n  ")
    flags = {name: getattr(proposed, name) for name in f"{_READING} {_MODEL}".split()}
    words = [flag(name, value) for name, value in flags.items() if _is_given(value)]
    folders = ("results" if number == 1 else f"results-{number}" for number in count(1))
    words.append(flag("out", next(name for name in folders if not Path(name).exists())))
    print("\nTo fit it:\n  ggmsel fit", shell_join([str(options.table)]), *words)


def _settle_layout(options: Namespace) -> tuple[pd.DataFrame, dict[str, str], list[str]]:
    """Add the flags that give each variable a column. Return the table, its facts and notes."""
    with warnings.catch_warnings(action="ignore"):  # the last reading gives the warnings
        written, facts = read_with_facts(options)
        notes, unwanted, is_given = [], [], options.transpose or options.wide
        if RAW in written.attrs and options.layer is None:
            options.layer, depth = written.attrs[RAW]
            options.counts, options.depth = True, depth and [depth]
            notes.append(
                f"The layer {options.layer!r} holds raw counts, of which the main matrix seems a "
                "normalised form. Its zeros would give false edges, even under a copula."
            )
        if not is_given and (layout := find_long_layout(written)):
            options.wide = layout
            kept = read_with_facts(options)[0].columns
            unwanted = [x for x in written if x not in (*kept, *layout)]
            notes.append(
                f"A long table, in which {layout[-2]!r} names the variable and {layout[-1]!r} "
                "holds its value. Another column of values can take the last place in --wide."
            )
        elif not is_given and (
            facts["format"].startswith("GEO") or proposal.variables_are_in_rows(written)
        ):
            options.transpose = True
            notes.append("The variables are in rows. If they are in columns, drop --transpose.")
        elif not is_given and written.shape[1] > len(written):
            notes.append("The variables are in columns. If they are in rows, add --transpose.")
        if options.transpose and (unwanted := find_annotations(read_with_facts(options)[0])):
            notes.append(f"{listing(unwanted)}: left out, as annotations of the variables.")
    options.exclude = [*(options.exclude or []), *unwanted]
    return *read_with_facts(options), notes


@contextmanager
def _warnings_afterwards() -> Iterator[None]:
    """Print each warning once, as part of the account, even if the table is refused."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        try:
            yield
        finally:
            for notice in dict.fromkeys(str(warning.message) for warning in caught or []):
                print("\nWarning:", *with_flags(notice).split())


def _contents(frame: pd.DataFrame) -> dict[str, str]:
    gaps = frame.isna().to_numpy()
    where = f" in {name_columns(frame.columns[gaps.any(axis=0)])}" if gaps.any() else ""
    others = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    return {
        "rows": f"{len(frame):,}",
        "columns": f"{frame.shape[1]:,} ({listing(frame.columns, 8)})",
        "not numbers": listing(others) or "none",
        "gaps": f"{gaps.sum():,} of {gaps.size:,} cells{where}",
    }


def _advise_as_it_stands(frame: pd.DataFrame) -> None:
    """Give the warnings that the proposed flags answer."""
    numbers = frame.select_dtypes(["number", "bool"])
    numbers = numbers.loc[:, numbers.nunique() > 1]
    if numbers.size:
        advise(proposal.finite(numbers), numbers, copula=True)


def _settle_cells(written: pd.DataFrame, options: Namespace) -> pd.DataFrame:
    """Add --missing and --levels to the options, and return the table as they make it."""

    def add(name: str, values: list[Any]) -> None:
        nonlocal written
        if values:
            setattr(options, name, [*(getattr(options, name) or []), *values])
            written = read_with_facts(options)[0]

    add("missing", proposal.words_for_gaps(written))
    add("missing", proposal.numbers_for_gaps(read_numbered_scales(written)))
    scales = proposal.unordered_scales(read_numbered_scales(written))
    if not all(scale.known for scale in scales):
        warn(f"The order of some answers is not known. Put them lowest first in {LEVELS}.")
    add("levels", [scale.levels for scale in scales])
    return read_numbered_scales(written)


def _propose(frame: pd.DataFrame, options: Namespace) -> list[str]:
    """Add the flags of the model to the options, checked as a fit would, and return notes."""
    frame = frame.rename(columns=str)
    guesses = guess_roles(frame)
    for name in guesses.time:
        if holds_dates(frame[name]):
            as_times(frame[name].dropna())  # dates that cannot be read are to be corrected
    variables = frame.drop(columns=list(guesses.notes))
    check_variable_count(variables.shape[1])
    values = to_values(variables, copula=True)
    _refuse_stacking(frame, values, guesses)
    are_counts = proposal.count_columns(values, variables.columns) | bool(options.counts)
    if are_counts.any():
        options.counts = True
        guess_beside_counts(
            guesses, variables.loc[:, ~are_counts], np.nansum(values[:, are_counts], axis=1)
        )
        variables, values = variables.loc[:, are_counts], values[:, are_counts]
    computed = proposal.computed_columns(np.log1p(values) if options.counts else values)
    note = "left out, as a copy, total or score of others. Those could be left out instead"
    guesses.give("exclude", list(variables.columns[computed]), note)
    ranked = any(is_ordered(x) or has_detection_limits(x) for _, x in variables.items())
    options.copula = ranked or bool(proposal.needs_ranks(np.delete(values, computed, axis=1)))
    _leave_out_bands(frame, np.delete(values, computed, axis=1), guesses)
    if not (options.counts or np.isnan(values).any()) and (
        is_centred(values) or are_log_shares(values)
    ):
        options.factors, options.copula = "auto", False
        note = "adjusted for, as log ratios take no --subject. Each person has their own means"
        guesses.give("covariates", subject := list(guesses.subject), note)
        guesses.categorical += subject
        guesses.give("exclude", list(guesses.time), "left out, as log ratios take no --time")
    if options.counts and (guesses.time or options.copula):
        note = "left out, as --counts takes no time. A trend could go in --covariates"
        guesses.give("exclude", list(guesses.time), note)
        options.copula = False
    try:
        _adopt(frame, options, guesses)
    except DataError:
        _keep_what_fits(frame, options, guesses)
        _adopt(frame, options, guesses)
    note = "--copula: some columns are discrete, skewed or censored. Without it they are Gaussian."
    if options.counts:
        note = "--counts: the cells are counts, whose graph is that of their log abundances."
    if options.factors:
        note = "--factors auto: the cells are log shares or centred log ratios, which lack a total."
    notes = describe(guesses) + [note] * bool(options.copula or options.counts or options.factors)
    notes += ["--trend: some means change over the study, which would make false lags."] * bool(
        options.trend
    )
    return notes + ["--cycle: some means repeat in time, which would make false edges."] * bool(
        options.cycle
    )


def _refuse_stacking(frame: pd.DataFrame, values: np.ndarray, guesses: Guesses) -> None:
    """No flag mends stacked imputations."""
    person = (
        pd.factorize(frame[guesses.subject[0]], use_na_sentinel=False)[0]
        if guesses.subject
        else None
    )
    if not guesses.time and (copies := count_stacked(values, person)):
        raise DataError(describe_stacking(copies, len(values)))


def _leave_out_bands(frame: pd.DataFrame, values: np.ndarray, guesses: Guesses) -> None:
    """Give no role to labels that were cut from the variables' total."""
    for name in guesses.groups + guesses.covariates:
        if find_cut(values, pd.factorize(frame[name])[0]) is not None:
            note = (
                "left out, as it was cut from the variables' total, and would make negative edges"
            )
            guesses.give("exclude", [name], note)


def _adopt(frame: pd.DataFrame, options: Namespace, guesses: Guesses) -> None:
    """Add the guesses to the options, if a fit accepts the file as they read it."""
    trial = Namespace(**vars(options) | _flags(frame, options, guesses))
    table = read(trial, named_columns(trial))
    wide = len(variables_of(table, trial)) >= WIDE
    trial.method = "ep" if wide and not trial.time and trial.groups is None else None
    try:
        groups = validate(table, trial)
    except DeterminedError as error:
        note = "left out, as the person and the time determine it. It could go in --covariates"
        guesses.give("exclude", list(error.columns), note)
        return _adopt(frame, options, guesses)
    for data in groups if trial.time else []:
        assert data.values is not None
        trend, cycles = propose_terms(data.study, data.margin.to_model(data.values))
        trial.trend = max(trend, trial.trend or 0) or None
        trial.cycle = list(dict.fromkeys([*(trial.cycle or []), *map(plain_period, cycles)]))
    trial.trend = trial.trend == 1 or trial.trend
    if dropped := len(frame) - len(table):
        warn(
            f"The command leaves out {dropped:,} of the rows, which lack a subject or a time "
            "(--complete) or repeat an occasion (--distinct). Correct them to keep them."
        )
    vars(options).update(vars(trial))


def _keep_what_fits(frame: pd.DataFrame, options: Namespace, guesses: Guesses) -> None:
    """Add the roles one at a time, and give up those that the table cannot bear."""
    kept = Guesses()

    def refusal(role: str, names: list[str]) -> str | None:
        trial = replace(deepcopy(kept), **{role: getattr(kept, role) + names})
        used = trial.subject + trial.time + trial.groups + trial.covariates
        unused = [name for name in guesses.notes if name not in used]
        trial = replace(trial, categorical=guesses.categorical, exclude=unused)
        try:
            with warnings.catch_warnings(action="ignore"):
                _adopt(frame, Namespace(**vars(options)), trial)
        except DataError as error:
            return with_flags(str(error)).rstrip(".")
        getattr(kept, role).extend(names)
        return None

    if refusal("subject", []):  # the cause lies among the variables
        return
    for role in "subject", "groups", "time":
        if (names := list(getattr(guesses, role))) and (cause := refusal(role, names)):
            if role == "groups":
                guesses.give("covariates", names, f"adjusted for, as --groups is refused. {cause}")
                guesses.categorical += names
            else:
                guesses.give("exclude", names, f"left out, as --{role} is refused. {cause}")
    for name in list(guesses.covariates):
        if cause := refusal("covariates", [name]):
            guesses.give("exclude", [name], f"left out, as --covariates is refused. {cause}")


def _flags(frame: pd.DataFrame, options: Namespace, guesses: Guesses) -> dict[str, Any]:
    """The guesses as the command line would hold them."""
    gappy = [name for name in guesses.subject + guesses.time if frame[name].hasnans]
    keys = guesses.subject + guesses.groups + guesses.time
    repeats = guesses.time and frame[keys].dropna().duplicated().any()
    return {
        "distinct": keys if repeats else options.distinct,
        "subject": ",".join(guesses.subject) or None,
        "groups": next(iter(guesses.groups), None),
        "time": guesses.time,
        "covariates": guesses.covariates,
        "categorical": [name for name in guesses.categorical if name in guesses.covariates],
        "exclude": [*options.exclude, *guesses.exclude],
        "complete": [*(options.complete or []), *gappy],
    }


def _is_given(value: Any) -> bool:
    return value is not None and value is not False and value != []
