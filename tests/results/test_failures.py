"""No failing check, export or picture costs the draws."""

import pytest

import ggmsel
from ggmsel.driver import InterruptionWarning
from ggmsel.results import assumptions, findings
from ggmsel.sampling.single import SingleJob
from tests.fits import table, unchecked


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def short_fit():
    return unchecked(ggmsel.fit, table(), draws=8)


def test_a_check_that_fails_is_reported_and_the_others_are_kept(monkeypatch):
    whole = short_fit()
    names = set(whole.assumptions["check"])
    monkeypatch.setattr(assumptions.Residuals, "skew", failing(IndexError("no such row")))
    with pytest.warns(ggmsel.DataWarning, match="IndexError: no such row"):
        fit = short_fit()
    assert fit.edges().equals(whole.edges())
    assert set(fit.assumptions["check"]) - names == {assumptions.UNCHECKED}
    assert len(names - set(fit.assumptions["check"])) == 1
    assert "no such row" in fit.summary()
    assert "not fully checked" in findings.suitability(fit)[0].text


@pytest.mark.parametrize(
    ("error", "warning"), [(MemoryError(), UserWarning), (KeyboardInterrupt(), InterruptionWarning)]
)
def test_no_trouble_with_the_warnings_costs_the_result(error, warning, monkeypatch):
    monkeypatch.setattr(ggmsel.Fit, "_misfit", failing(error))
    with pytest.warns(warning, match="result has its draws"):
        assert short_fit().settings["draws"] == 8


def test_diagnostics_that_fail_leave_an_unconverged_result(monkeypatch):
    monkeypatch.setattr(SingleJob, "checks", failing(ValueError("no variance")))
    with pytest.warns(ggmsel.ConvergenceWarning, match="no variance"):
        assert not ggmsel.fit(table(), draws=8, progress=False).converged


def test_a_fit_is_saved_even_if_it_cannot_be_exported(tmp_path, monkeypatch):
    fit = short_fit()
    monkeypatch.setattr(ggmsel.Fit, "_posterior", failing(KeyError("gone")))
    with pytest.warns(UserWarning, match="without the groups for ArviZ"):
        fit.save(tmp_path / "fit.nc")
    assert ggmsel.load(tmp_path / "fit.nc").edges().equals(fit.edges())


def test_a_picture_that_fails_leaves_the_rest_of_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(ggmsel.plot, "centrality", failing(RuntimeError("no ink")))
    with pytest.warns(UserWarning, match="no ink"):
        ggmsel.write_report(short_fit(), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "no ink" in page
    assert "Agreement between chains" in page
