"""scikit-learn estimators over `ggmsel.fit`, `ggmsel.fit_groups` and `ggmsel.fit_mixture`."""

from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, ClusterMixin
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("ggmsel.sklearn needs scikit-learn: install ggmsel[sklearn]") from error

from ggmsel.fitting import fit, fit_groups, fit_mixture
from ggmsel.prior import Prior
from ggmsel.results.mixture import log_predictive
from ggmsel.tables.limits import MIN_ROWS

__all__ = ["BayesianGraphicalClassifier", "BayesianGraphicalMixture", "BayesianGraphicalModel"]

_FITTED = {"dtype": np.float64, "ensure_min_samples": 3, "ensure_min_features": 2}


def _table(estimator: Any, rows: Any) -> pd.DataFrame:
    return _labelled(estimator, validate_data(estimator, rows, **_FITTED))


def _labelled(estimator: Any, values: np.ndarray) -> pd.DataFrame:
    default = [f"x{i}" for i in range(values.shape[1])]
    frame = pd.DataFrame(values, columns=getattr(estimator, "feature_names_in_", default))
    # A table's first column holds row labels if it is unnamed. Here every column is a feature,
    # whatever its name, so the labels get a column of their own.
    frame.insert(0, "", frame.index, allow_duplicates=True)
    return frame


def _options(estimator: Any) -> dict[str, Any]:
    """The estimator's parameters as keywords for fitting."""
    options = estimator.get_params(deep=False)
    seed = check_random_state(options.pop("random_state")).randint(2**31)
    return options | {"seed": seed, "progress": False}


def _stacked(graphs: Any) -> list[np.ndarray]:
    """The graphs' means, precisions and edge probabilities, each along a first axis."""
    names = "mean", "precision", "edge_probability"
    return [np.array([getattr(graph, name) for graph in graphs]) for name in names]


class BayesianGraphicalModel(EmpiricalCovariance):
    """A covariance estimator in the place of ``GraphicalLassoCV``; see `ggmsel.fit`.

    Args:
        prior, chains, warmup, draws, sampler: As in `ggmsel.fit`.
        random_state: As in any scikit-learn estimator.

    Attributes:
        precision_: The posterior mean of the precision. It has no exact zeros: see ``graph_``.
        covariance_: Its inverse.
        location_: The mean of the rows.
        edge_probability_: The probability of each edge.
        graph_: The edges with probability above 0.5, as a boolean matrix.
        result_: The whole `ggmsel.Fit`.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> from ggmsel.sklearn import BayesianGraphicalModel
        >>> bool(BayesianGraphicalModel().fit(rows).graph_[0, 1])
        True
    """

    store_precision = True
    assume_centered = False

    def __init__(
        self,
        *,
        prior: Prior | None = None,
        chains: int = 4,
        warmup: int | None = None,
        draws: int | None = None,
        sampler: str = "auto",
        random_state: Any = 0,
    ) -> None:
        self.prior = prior
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.sampler = sampler
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit one graph to the rows ``X``, and return the estimator. ``y`` is ignored."""
        result = self.result_ = fit(_table(self, X), **_options(self))
        self.location_ = np.array(result.mean)
        self.precision_ = np.array(result.precision)
        self.covariance_ = np.linalg.inv(self.precision_)
        self.edge_probability_ = np.array(result.edge_probability)
        self.graph_ = np.array(result.graph())
        return self


class BayesianGraphicalClassifier(ClassifierMixin, BaseEstimator):
    """Discriminant analysis with a graph for each class; see `ggmsel.fit_groups`. NaN is allowed.

    Args:
        link, prior, tails, chains, warmup, draws: As in `ggmsel.fit_groups`.
        random_state: As in any scikit-learn estimator.

    Attributes:
        classes_: The labels, sorted. That is also their order under ``link="sequence"``.
        means_, precisions_, edge_probabilities_: One entry for each class.
        result_: The whole `ggmsel.GroupFit`, whose groups are named by their place in ``classes_``.
    """

    def __init__(
        self,
        *,
        link: str = "shared",
        prior: Prior | None = None,
        tails: str = "auto",
        chains: int = 4,
        warmup: int | None = None,
        draws: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.link = link
        self.prior = prior
        self.tails = tails
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a graph to each class ``y`` of the rows ``X``, and return the estimator."""
        values, y = validate_data(self, X, y, ensure_all_finite="allow-nan", **_FITTED)
        check_classification_targets(y)
        classes, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        if len(classes) < 2:
            raise ValueError("y has only one class, but a classifier needs at least 2")
        if counts.min() < MIN_ROWS:
            rare = classes[counts < MIN_ROWS].tolist()
            raise ValueError(f"Each class needs at least {MIN_ROWS} rows, but {rare} have fewer")
        result = fit_groups(_labelled(self, values), pd.Categorical(codes), **_options(self))
        self.result_, self.classes_ = result, classes
        self.means_, self.precisions_, self.edge_probabilities_ = _stacked(result.groups.values())
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability that each row of ``X`` belongs to each class."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        return np.array(self.result_.classify(rows))

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable class of each row of ``X``."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


class BayesianGraphicalMixture(ClusterMixin, BaseEstimator):
    """A clusterer that learns a graph for each cluster; see `ggmsel.fit_mixture`.

    Args:
        components, prior, max_clusters, chains, warmup, draws: As in `ggmsel.fit_mixture`.
        random_state: As in any scikit-learn estimator.

    Attributes:
        labels_: Each row's cluster.
        weights_, means_, precisions_, edge_probabilities_: One entry for each cluster.
        result_: The whole `ggmsel.Mixture`.
    """

    def __init__(
        self,
        components: Any = "dp",
        *,
        prior: Prior | None = None,
        max_clusters: int = 8,
        chains: int = 4,
        warmup: int | None = None,
        draws: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.components = components
        self.prior = prior
        self.max_clusters = max_clusters
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a mixture to the rows ``X``, and return the estimator. ``y`` is ignored."""
        result = self.result_ = fit_mixture(_table(self, X), **_options(self))
        self.labels_ = result.labels
        weights = np.array(result.membership).sum(axis=0)
        self.weights_ = weights / weights.sum()
        self.means_, self.precisions_, self.edge_probabilities_ = _stacked(result.components)
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return the probability that each row of ``X`` belongs to each cluster."""
        check_is_fitted(self)
        return np.array(
            self.result_.classify(validate_data(self, X, dtype=np.float64, reset=False))
        )

    def predict(self, X: Any) -> np.ndarray:
        """Return the most probable cluster of each row of ``X``."""
        return self.predict_proba(X).argmax(axis=1)

    def score_samples(self, X: Any) -> np.ndarray:
        """Return the posterior predictive log density of each row of ``X``."""
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        return log_predictive(self.result_, rows)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean of `score_samples` for ``X``, to be maximised. ``y`` is ignored."""
        return float(self.score_samples(X).mean())
