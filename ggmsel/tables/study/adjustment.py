"""Least squares on a study's people and covariates, in time and memory linear in the rows."""

import numpy as np
from scipy import linalg, sparse

from ggmsel.tables.scaling import standardise
from ggmsel.tables.study.design import Study

_NONE_LEFT = 1e-11  # of a term's sum of squares


class Adjustment:
    """The regression of the counted rows on each person's mean and the covariates' terms.

    The indicators of levels stay sparse, and the people's means are removed by subtraction, so
    the only dense matrix is that of the terms' products with each other.

    Attributes:
        owners: The name of each term's covariate.
        constant: The covariates that do not vary within any person.
        tied: If none is constant, some covariates of which one follows from the rest, or none.
    """

    def __init__(self, study: Study) -> None:
        self._study, counted = study, study.counted
        self.owners = np.array([study.covariates[place].name for place, _ in study.terms], str)
        blocks = [sparse.csr_array((counted.sum(), 0))]
        for (_, levels), column in zip(study.covariates, study.columns.T, strict=True):
            if levels:
                blocks.append(_indicators(column[counted], len(levels))[:, 1:])
            else:
                centred = study.within(standardise(column[:, None])[0])
                blocks.append(sparse.csr_array(centred[counted]))
        self._design = sparse.csr_array(sparse.hstack(blocks))
        self._people = _indicators(study.person[counted], len(study.people))
        self._shares = 1 / np.maximum(self._people.sum(axis=0), 1)
        totals = self._people.T @ self._design
        between = totals.T @ totals.multiply(self._shares[:, None])
        products = (self._design.T @ self._design - between).toarray()
        varies = products.diagonal() > 1e-14 * counted.sum() + 1e-9
        self.constant = [x.name for x in study.covariates if x.name not in self.owners[varies]]
        self._scale = np.sqrt(np.where(varies, products.diagonal(), np.inf))
        products /= np.outer(self._scale, self._scale)
        self._factor, self.tied = self._factorise(products)

    def _factorise(self, products: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The Cholesky factor, and the covariates in the first dependence that it meets."""
        if not len(products):
            return products, []
        factor, failed = linalg.lapack.dpotrf(products)
        usable = factor.diagonal()[: failed - 1 if failed else None] ** 2 > _NONE_LEFT
        if usable.all() and not failed:
            return factor, []
        last = len(usable) if usable.all() else int(usable.argmin())
        weights = np.linalg.solve(products[:last, :last], products[:last, last])
        involved = self.owners[: last + 1][np.append(np.abs(weights) > 1e-4, True)]
        return factor, list(dict.fromkeys(involved.tolist()))

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """(counted rows, columns): what the regression leaves of values that have no gaps."""
        left = self._within(values[self._study.counted])
        if not len(self.owners):
            return left
        scale = self._scale[:, None]
        slopes = linalg.cho_solve((self._factor, False), self._design.T @ left / scale) / scale
        return left - self._within(self._design @ slopes)

    def _within(self, values: np.ndarray) -> np.ndarray:
        return values - self._people @ (self._people.T @ values * self._shares[:, None])


def _indicators(codes: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.arange(len(codes))
    return sparse.csr_array((np.ones(len(codes)), (rows, codes.astype(int))), (len(codes), count))
