"""What a graph's draws say about new rows, in the data's units."""

from typing import Any

import numpy as np
import pandas as pd

from ggmsel.draws.graph import GraphDraws
from ggmsel.results import prediction
from ggmsel.sampling.data import Data
from ggmsel.tables import new_rows


class Predictor:
    def __init__(self, data: Data, draws: GraphDraws) -> None:
        self._data, self._draws = data, draws
        self._index = pd.Index(list(data.labels), tupleize_cols=False)

    def predict(self, rows: Any, chosen: np.ndarray) -> Any:
        frame = new_rows(rows, self._data.labels)
        values = frame.to_numpy()
        scores = prediction.fill(self._data.to_model(values), self._draws, chosen)
        guesses = self._data.from_model(scores, np.arange(self._data.size))
        filled = np.where(np.isnan(values), guesses, values)
        if isinstance(rows, list | tuple) or hasattr(rows, "__array_namespace__"):
            return filled.reshape(np.shape(rows))
        result = pd.DataFrame(filled, frame.index, self._index)
        same = isinstance(rows, pd.DataFrame) and set(rows.columns) == set(self._index)
        return result[rows.columns] if same else result

    def sample(self, count: int, rng: np.random.Generator) -> pd.DataFrame:
        draws, data = self._draws, self._data
        picks = rng.integers(len(draws), size=count)
        # A mean that was integrated out adds its own uncertainty, 1 / rows of a row's.
        widening = np.sqrt(1 + 1 / data.rows) if draws.means is None and not data.copula else 1.0
        scores = prediction.means_of(draws, picks)
        for block, precisions in draws.precisions(np.unique(picks)):
            for draw, precision in zip(block, precisions, strict=True):
                members = picks == draw
                noise = prediction.gaussian_noise(precision[None], rng, members.sum())[0]
                scores[members] += widening * noise
        return pd.DataFrame(data.from_model(scores, np.arange(data.size)), columns=self._index)
