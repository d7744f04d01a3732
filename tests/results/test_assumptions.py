"""Each check fails for its own fault and names the cure, and clean tables pass at any size."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ggmsel
from ggmsel.report.tables import sheet
from ggmsel.results.assumptions import Residuals, as_frame, describe_skipped, near_copies
from ggmsel.rows.pilot import rough_residuals
from tests.fits import chain_fit, reader, table, unchecked

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")

CLEAN = ggmsel.simulate.rows(ggmsel.simulate.precision("sparse", 12, density=0.2), 400)
RNG = np.random.default_rng(0)
FAULTS = {
    "kurtosis": (CLEAN / np.sqrt(RNG.chisquare(4, (400, 1))), "tails='student'"),
    "far out": (CLEAN + 15 * (RNG.random(CLEAN.shape) < 0.01), "copula=True"),
    "skew": (np.exp(CLEAN), "copula=True"),
    "neighbouring rows is": (lfilter([1], [1, -0.5], CLEAN, axis=0), "time="),
    "leading component": (CLEAN + 3 * (np.arange(400)[:, None] > 200), "covariates="),
    "duplicated": (RNG.permutation(np.vstack([CLEAN, CLEAN[:100]])), "Delete the duplicates"),
    "row sums": (RNG.dirichlet(np.full(12, 30), 400).round(4), "Take logarithms"),
    "common factor": (CLEAN + 3 * RNG.normal(size=(400, 1)), "factors='auto'"),
}


def failures(values, density=0.0):
    data = reader().of_table(values)
    return [
        str(x) for x in Residuals(data, rough_residuals(data), None).check(density) if not x.passed
    ]


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_named_with_its_cure(name):
    values, cure = FAULTS[name]
    assert any(name in text and cure in text for text in failures(values, density=0.5))


@pytest.mark.slow
@pytest.mark.parametrize(("rows", "size"), [(10, 3), (25, 60), (60, 5), (1000, 8)])
def test_clean_tables_rarely_fail_or_get_heavy_tails(rows, size):
    rng, truth = np.random.default_rng(1), ggmsel.simulate.precision("banded", size)
    tables = [ggmsel.simulate.rows(truth, rows, seed=rng) for _ in range(60)]
    assert sum(bool(failures(x)) for x in tables) <= 3
    assert sum(reader(tails="auto").of_table(x).student for x in tables) <= 3


def test_sorting_and_coarse_answers_are_no_fault():
    assert not failures(CLEAN[np.argsort(CLEAN[:, 0])])
    assert not failures(np.digitize(CLEAN[:, :4], [-1, 0, 1]))


def test_a_fit_warns_once_and_its_summary_says_so():
    assert chain_fit().assumptions["passed"].all()
    assert list(chain_fit().assumptions) == [*chain_fit().diagnostics, "remedy"]
    rows = table(150).iloc[np.arange(300) // 2]
    with pytest.warns(ggmsel.DataWarning, match="neighbouring.*duplicated") as caught:
        fit = unchecked(ggmsel.fit, rows, draws=64)
    assert len(caught) == 1
    assert "does not suit the table" in fit.summary()


@pytest.mark.slow
def test_dense_blocks_on_few_rows_are_pointed_to_communities():
    def advice(structure, count):
        rows = ggmsel.simulate.rows(ggmsel.simulate.precision(structure, 15), count)
        fit = unchecked(ggmsel.fit, rows, tails="gaussian", chains=2, draws=256)
        return "structure='communities'" in fit.summary()

    assert advice("block", 25)
    assert not advice("block", 200)
    assert not advice("banded", 25)


@pytest.mark.parametrize("size", [2, 12])
@pytest.mark.parametrize(
    "first", [{}, {"copula": True}, {"tails": "student"}, {"tails": "student", "factors": 1}]
)
def test_fit_accepts_every_remedy(first, size, monkeypatch):
    class Accepted(Exception):
        pass

    def stop_before_sampling(*_):
        raise Accepted

    monkeypatch.setattr("ggmsel.driver.sample", stop_before_sampling)
    first = {x: y for x, y in first.items() if size > 2 or x != "factors"}
    rows, order = pd.DataFrame(CLEAN[:, :size]).add_prefix("v"), np.arange(400)
    data = reader(**first).of_table(rows)
    remedies = " ".join(x.remedy for x in Residuals(data, rough_residuals(data), None).check(0.5))
    values = {"copula": True, "tails": "student", "factors": "auto"}
    columns = {"covariates": order % 2, "subject": order // 10, "time": order}
    names = {"copula": "the copula", "tails": "Student-t tails", "factors": "hidden factors"}
    offers = set(re.findall(r"(\w+)=\S* \(--[^)]*\)( in place of [^.,]*)?", remedies))
    assert len(offers) >= 3
    for option, dropped in offers:
        kept = {x: y for x, y in first.items() if names[x] not in dropped}
        given = rows.assign(extra=columns[option]) if option in columns else rows
        with pytest.raises(Accepted):
            ggmsel.fit(given, **kept | {option: values.get(option, "extra")})


def test_a_check_that_cannot_be_made_says_so():
    data = reader().of_table(np.digitize(CLEAN[:, :4], [-1, 0, 1]))
    checks = as_frame(Residuals(data, rough_residuals(data), None).check(0)).set_index("check")
    assert np.isnan(checks.loc["skew of the columns", "value"])
    assert checks.loc["skew of the columns", "remedy"].startswith("Not checked")
    assert describe_skipped(checks.reset_index()) == ["Not checked: the skew of the columns."]
    assert "<td>not checked</td>" in sheet("assumptions", checks.reset_index())


@pytest.mark.parametrize("residual", [0, np.nan, np.inf])
def test_residuals_without_variation_are_not_checked(residual):
    data = reader().of_table(CLEAN)
    residuals = Residuals(data, np.full(CLEAN.shape, residual), None)
    assert all(np.isnan(x.value) for x in [*residuals.check(0), residuals.drift()])


def test_near_copies_are_named():
    rows = table(300)
    assert not near_copies(reader().of_table(rows))
    rows["again"] = rows["a"] + 0.05 * table(300, seed=1)["a"]
    assert near_copies(reader().of_table(rows)).endswith("them: 'a' and 'again'.")
