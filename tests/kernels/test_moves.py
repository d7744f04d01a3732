import numpy as np
import pytest

import ggmsel
from ggmsel.kernels.moves import MOVES, choose_moves
from ggmsel.kernels.tuning import Tuning
from ggmsel.models import Statistics
from ggmsel.rows.data import Data


def wide_rows(size, copies, noise=0.2):
    """Independent columns, but for the last ``copies``, which nearly repeat the first ones."""
    rows = np.random.default_rng(0).normal(size=(100, size))
    rows[:, size - copies :] = rows[:, :copies] + noise * rows[:, size - copies :]
    return rows


@pytest.mark.parametrize("size", [30, 200, 1200])
@pytest.mark.parametrize(("noise", "moves"), [(0.2, ()), (0.02, ("joint",))])
def test_only_very_near_copies_get_the_joint_move_at_any_width(size, noise, moves):
    data = Data(tuple(range(size)), 100, wide_rows(size, 5, noise))
    chosen = choose_moves(Statistics(*data.statistics), ggmsel.Prior().for_kernels(size))
    assert chosen == ("regression", *moves)


def regression_rates(inflation, density=0.0):
    size = len(inflation)
    tuning = Tuning(np.eye(size), np.sqrt(inflation), np.full((size, size), density))
    return np.asarray(MOVES["regression"].rate(tuning))


def test_the_regression_move_visits_the_variables_that_the_others_determine():
    rates = regression_rates(np.where(np.arange(200) < 4, 500, 1.2))
    assert np.all(rates[:4] == 8)
    assert not rates[4:].any()


def test_a_wide_collinear_table_keeps_its_iterations_short():
    assert regression_rates(np.full(600, 500.0)).sum() == pytest.approx(256, rel=1e-4)
    dense = regression_rates(np.full(640, 500.0), density=0.2)  # a visit costs as much as 16
    assert dense.sum() == pytest.approx(16, rel=1e-4)
