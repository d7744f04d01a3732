"""The automatic choice of tails."""

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.rows import pilot
from ggmsel.tables.study import Roles
from tests.fits import TRUTH, reader, unchecked

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")


def heavy(rows=600):
    rng = np.random.default_rng(0)
    return ggmsel.simulate.rows(TRUTH, rows, seed=rng) / np.sqrt(rng.gamma(2, 0.5, (rows, 1)))


def floored(values):
    """Answers from 1 to 5, most of them 1."""
    return np.clip(np.round(values + 0.7), 1, 5)


def is_student(table, **options):
    return reader(tails="auto", **options).of_table(table).student


@pytest.mark.parametrize("roles", [Roles(), Roles((), ("id",), ("day",))])
@pytest.mark.parametrize("answers", [floored, lambda x: np.maximum(x, 0)], ids=["likert", "slider"])
def test_answers_that_tie_keep_gaussian_rows(answers, roles, monkeypatch):
    table = pd.DataFrame(answers(heavy()))
    if roles.subject:
        table = table.assign(id=np.arange(600) // 30, day=np.arange(600) % 30)
    assert not is_student(table, roles=roles)
    monkeypatch.setattr(pilot, "_FEW_VALUES", 0)
    assert is_student(table, roles=roles)


def test_the_other_columns_decide_where_few_are_coarse():
    values, rare = heavy(), np.arange(600) % 50 == 0
    assert is_student(np.column_stack([values, rare]))
    assert not is_student(np.column_stack([ggmsel.simulate.rows(TRUTH, 600), rare]))


def test_a_short_table_of_measurements_is_not_coarse():
    assert not pilot.coarse_columns(reader().of_table(heavy(10))).any()


def test_student_rows_that_were_asked_for_come_with_a_warning():
    with pytest.warns(ggmsel.DataWarning, match="do not suit answers with few values"):
        fit = unchecked(ggmsel.fit, floored(heavy(60)), tails="student", chains=2, draws=16)
    assert "few values" in fit.summary()
