"""Refuse a study whose covariates, people or times leave no graph to learn."""

import numpy as np

from ggmsel.errors import DataError
from ggmsel.tables.checks.dependence import find_linear_dependence
from ggmsel.tables.limits import MIN_ROWS
from ggmsel.tables.messages import COVARIATES, EXCLUDE, SUBJECT, TIME, listing, name_columns
from ggmsel.tables.scaling import standardise
from ggmsel.tables.study.design import Study

_NONE_LEFT = 1e-7  # of a standard deviation


def check_study(study: Study, values: np.ndarray, names: tuple[str, ...]) -> None:
    if study.is_blank:
        return
    _check_rows(study)
    counted = study.counted
    terms = [study.covariates[place].name for place, _ in study.terms]
    design = study.within(standardise(study.design)[0])[counted]
    where = "" if study.subject is None else " within any person"
    varying = {name for name, x in zip(terms, design.T, strict=True) if x.std() > _NONE_LEFT}
    if constant := [x.name for x in study.covariates if x.name not in varying]:
        raise DataError(
            f"Covariate {listing(constant)} does not vary{where}, so the means already account "
            f"for it. Leave it out of {COVARIATES} and of the table."
        )
    if terms:
        _, strengths, directions = np.linalg.svd(design, full_matrices=False)
        if strengths[-1] < _NONE_LEFT * strengths[0]:
            tied = dict.fromkeys(np.array(terms)[np.abs(directions[-1]) > 1e-4])
            raise DataError(
                f"The effects of {listing(tied)} cannot be told apart{where}: one follows from "
                f"the rest. Leave one out of {COVARIATES}, or merge rare levels."
            )
    scores = standardise(values)[0]
    own = study.within(scores)[counted]
    if (flat := ~(np.abs(own) > _NONE_LEFT).any(axis=0)).any():
        raise DataError(
            f"There is no variation{where} in {name_columns(np.array(names)[flat])}. "
            f"Leave such columns out with {EXCLUDE}."
        )
    # With gaps, each column's means cover different rows, which would hide a dependence.
    exact = own if study.subject is not None and not np.isnan(values).any() else values[counted]
    covariates = design if exact is own else study.design[counted]
    if found := find_linear_dependence(np.column_stack([covariates, exact])):
        given = list(dict.fromkeys(terms[x] for x in found if x < len(terms)))
        variables = name_columns(names[x - len(terms)] for x in found if x >= len(terms))
        cause = f"Covariate {listing(given)}" if given else f"Each person's mean, from {SUBJECT},"
        raise DataError(
            f"{cause} copies or determines {variables}, which leaves nothing to explain. "
            f"Leave a column out with {EXCLUDE}."
        )


def _check_rows(study: Study) -> None:
    counted = int(study.counted.sum())
    if counted - study.flat_effects >= MIN_ROWS - 1:
        return
    if counted < MIN_ROWS:
        raise DataError(
            f"Only {counted} rows closely follow an earlier one in {name_columns(study.time)}. "
            f"Check {TIME}: a series needs at least {MIN_ROWS} such rows."
        )
    raise DataError(
        f"The {counted:,} rows are used up by {study.flat_effects:,} means and slopes for each "
        f"variable. {SUBJECT} needs people with several rows, and a categorical column in "
        f"{COVARIATES} needs several rows for each level."
    )
