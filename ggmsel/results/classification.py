"""Which of several known groups a new row comes from."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from ggmsel.draws.graph import evenly
from ggmsel.errors import DataError
from ggmsel.results.fit import Fit
from ggmsel.rows import conditionals as prediction
from ggmsel.tables import new_rows, read_table
from ggmsel.tables.study import read_like

_AVERAGED_DRAWS = 500


def _log_predictive(fit: Fit, rows: Any) -> pd.Series:
    """The posterior predictive log density of each row's observed cells, in the data's units."""
    data, predictor, degrees = fit._data, fit._predictor, fit._rows.degrees
    study = data.study
    if not study.is_blank:
        rows, study = read_like(read_table(rows), study)
    frame = new_rows(rows, data.labels)
    scores = data.margin.to_model(frame.to_numpy())
    context, chosen = predictor.context(study, scores), evenly(len(fit._draws), _AVERAGED_DRAWS)
    # A mean that was integrated out widens the prediction by its own variance.
    widening = 1 + (fit._draws.means is None) / data.study.counted.sum()
    logs = [
        prediction.log_densities(
            scores,
            predictor.means(block, context),
            precisions / widening,
            None if degrees is None else degrees[block],
        )
        for block, precisions in predictor.blocks(chosen, len(context.base) or 1)
    ]
    jacobians = ~np.isnan(scores) @ np.log(data.margin.units[1])
    return pd.Series(logsumexp(np.vstack(logs), axis=0, b=1 / len(chosen)) - jacobians, frame.index)


def classify(fits: dict[str, Fit], rows: Any) -> pd.DataFrame:
    data = next(iter(fits.values()))._data
    obstacles = {
        "covariance=, which says nothing of the groups' means": data.values is None,
        "copula=True, which learns nothing of each column's own distribution": data.copula,
        "subject=, which cannot tell what mean a new person has": data.study.subject is not None,
    }
    if found := [text for text, present in obstacles.items() if present]:
        raise ValueError(f"classify does not go with {found[0]}. Fit again without it.")
    logs = {}
    for name, fit in fits.items():
        try:
            logs[name] = _log_predictive(fit, rows) + np.log(fit._data.rows + 1)
        except DataError as error:
            raise DataError(f"For group {name!r}: {error}") from None
    probability = softmax(np.column_stack(list(logs.values())), axis=1)
    return pd.DataFrame(probability, logs[name].index, list(fits))
