"""Least squares on a study's people and covariates, in time and memory linear in the rows."""

import numpy as np
from scipy import linalg, sparse

from ggmsel.tables.scaling import standardise
from ggmsel.tables.study.design import Study

_NONE_LEFT = 1e-11  # of a term's sum of squares


class Adjustment:
    """The regression of the counted rows on each person's mean and the covariates' terms.

    The grouping with the most levels, whether of people or by a covariate, is absorbed by
    subtracting its means. The other indicators stay sparse, so the only dense matrix is that of
    the remaining terms' products with each other.

    Attributes:
        tied: Some covariates of which one follows from the rest and the people, or none.
        dof: The number of rows less that of the means and slopes.
    """

    def __init__(self, study: Study, rows: np.ndarray | None = None) -> None:
        """``rows`` marks the rows to use, if not all the counted ones."""
        self._counted = counted = study.counted if rows is None else rows
        people = np.unique(study.person[counted], return_inverse=True)[1]
        groupings = {"": _indicators(people, people.max() + 1)}  # "" names no covariate
        blocks = {}
        for (name, levels), column in zip(study.covariates, study.columns.T, strict=True):
            if levels:
                used, codes = np.unique(column[counted], return_inverse=True)
                groupings[name] = (
                    _indicators(column[counted], len(levels))
                    if rows is None
                    else _indicators(codes, len(used))
                )
            else:
                blocks[name] = sparse.csr_array(
                    study.within(standardise(column[:, None])[0])[counted]
                )
        absorbed = max(groupings, key=lambda name: groupings[name].shape[1])
        self._groups = groupings.pop(absorbed)
        sizes = self._groups.sum(axis=0)
        self._shares = 1 / np.maximum(sizes, 1)
        blocks |= {name: indicators[:, 1:] for name, indicators in groupings.items()}
        self._design = sparse.csr_array(sparse.hstack([self._groups[:, :0], *blocks.values()]))
        self.dof = int(counted.sum()) - len(sizes) - self._design.shape[1]
        owners = np.array([name for name in blocks for _ in range(blocks[name].shape[1])], str)

        totals, products = self._groups.T @ self._design, self._design.T @ self._design
        self._scale = np.sqrt(np.maximum(products.diagonal(), _NONE_LEFT))
        products = (products - totals.T @ totals.multiply(self._shares[:, None])).toarray()
        self._factor, null = _factorise(products / np.outer(self._scale, self._scale))
        tied = {*owners[np.abs(null) > 1e-4]}
        if not sizes.all() or np.ptp(self._design @ (null / self._scale)) > 1e-6:
            tied.add(absorbed)
        self.tied = [x.name for x in study.covariates if x.name in tied]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """(counted rows, columns): what the regression leaves of values that have no gaps."""
        left = self._within(values[self._counted])
        if not self._design.shape[1]:
            return left
        scale = self._scale[:, None]
        slopes = linalg.cho_solve((self._factor, False), self._design.T @ left / scale) / scale
        return left - self._within(self._design @ slopes)

    def _within(self, values: np.ndarray) -> np.ndarray:
        return values - self._groups @ (self._groups.T @ values * self._shares[:, None])


def _factorise(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Cholesky factor, and the weights of the first dependence that it meets, or zeros."""
    null = np.zeros(len(products))
    if not len(products):
        return products, null
    factor, failed = linalg.lapack.dpotrf(products)
    usable = factor.diagonal()[: failed - 1 if failed else None] ** 2 > _NONE_LEFT
    if failed or not usable.all():
        last = len(usable) if usable.all() else int(usable.argmin())
        null[:last], null[last] = np.linalg.solve(products[:last, :last], products[:last, last]), -1
    return factor, null


def _indicators(codes: np.ndarray, count: int) -> sparse.csr_array:
    rows = np.arange(len(codes))
    return sparse.csr_array((np.ones(len(codes)), (rows, codes.astype(int))), (len(codes), count))
