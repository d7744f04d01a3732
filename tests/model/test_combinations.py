"""Every pair of parts is calibrated, is exact, and goes through the whole life of a result."""

import copy
import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import ggmsel
from ggmsel.kernels import moves
from ggmsel.models import InverseGamma
from ggmsel.report.methods import paragraph
from ggmsel.results.findings import Selection
from ggmsel.rows import panel
from ggmsel.rows.data import Data
from ggmsel.sampling.linked import LinkedJob
from ggmsel.sampling.mixture import job as mixture_job
from ggmsel.sampling.single import job as single_job
from tests.model.combinations import MODELS, stein_errors

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("optimised"),
    pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning"),
]

PRIOR = ggmsel.Prior(slab_scale=0.25, inclusion=0.14)  # with enough edges to judge on a few tables
SHAPE = {"rows": 240, "variables": 10, "people": 24}
RUN = {"chains": 1, "warmup": 250, "draws": 300, "progress": False}
LIMIT = 4.5  # Monte Carlo errors, over about seventy comparisons of 25 batch means


@pytest.fixture(autouse=True)
def one_program_for_each_model(monkeypatch):
    """The extra moves have tests of their own, and each table's choice would be compiled anew."""
    for module in moves, panel, mixture_job, single_job:
        monkeypatch.setattr(module, "choose_moves", lambda *_: ())
    monkeypatch.setattr(LinkedJob, "_moves", ())
    monkeypatch.setattr(mixture_job.MixtureJob, "_needs_jumps", lambda *_: False)


@cache
def fitted(name, slab_scale=PRIOR.slab_scale):
    model = replace(MODELS[name], prior=replace(PRIOR, slab_scale=slab_scale))
    truth = model.simulate(**SHAPE)
    return model, truth, model.fit(truth.table, **RUN)


def is_calibrated(found):
    """Each measure may be as far out as chance takes it in one test of a thousand."""
    pairs, selected, lags = found[["pairs", "selected", "selected_lags"]]
    return (
        found["rank_p_value"] > 0.001
        and found["coverage"] * pairs >= stats.binom.ppf(0.001, pairs, 0.9) - 1e-9
        and found["false_share"] * selected <= stats.binom.isf(0.001, selected, 0.05) + 1e-9
        and found["false_lag_share"] * lags <= stats.binom.isf(0.001, lags, 0.05) + 1e-9
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_calibrated_on_its_own_tables(name):
    draws = 1200 if name == "groups of own ranks" else 300  # which mixes the most slowly
    found = fitted(name)[0].calibrate(4, **SHAPE, **RUN | {"draws": draws})
    assert is_calibrated(found), found.to_dict()
    assert found["power"] > 0  # the prior alone would be calibrated too


def test_calibration_catches_a_likelihood_that_counts_each_row_five_times(monkeypatch):
    model, true = ggmsel.Model(cells=ggmsel.parts.Gaussian(), prior=PRIOR), Data.statistics.func
    assert is_calibrated(model.calibrate(8, **SHAPE, **RUN))
    monkeypatch.setattr(Data, "statistics", property(lambda x: tuple(5 * y for y in true(x))))
    assert not is_calibrated(model.calibrate(8, **SHAPE, **RUN))


@pytest.mark.parametrize("name", MODELS)
def test_the_sampler_and_the_log_density_agree_but_not_under_a_planted_error(name):
    run = fitted(name)[2]._continuation.runs[0]
    run = replace(run, plan=replace(run.plan, most=10**6), trace=copy.deepcopy(run.trace))
    errors = stein_errors(run, latent_cells="counts" in MODELS[name].arguments)

    found = errors(run.job.inputs)
    assert max(map(abs, found.values())) < LIMIT, found

    def is_spec(node):
        return isinstance(node, InverseGamma)

    wrong = jax.tree.map(
        lambda x: x._replace(shape=x.shape + 8) if is_spec(x) else x,
        run.job.inputs,
        is_leaf=is_spec,
    )
    assert max(map(abs, errors(wrong).values())) > LIMIT


@pytest.mark.parametrize("name", MODELS)
def test_a_result_is_saved_extended_exported_and_reported(name, tmp_path):
    model, truth, result = fitted(name)
    result.save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert replace(loaded.model, prior=model.prior) == model
    longer = [x.extend(6, progress=False).edges() for x in (result, loaded)]
    assert longer[0].equals(longer[1])
    assert not longer[0].equals(result.edges())
    posterior = loaded.to_inference_data(posterior_predictive=True)["posterior"]
    assert ("lag" in posterior) == ("time" in model.arguments)
    methods = paragraph(result, 10, Selection())
    assert all(str(term) in methods for term in model.terms if "subject" not in term.arguments)

    new = truth.table.copy()
    new.iloc[3::7, 1] = np.nan
    filled, held = result.predict(new).iloc[3::7, 1], truth.table.iloc[3::7, 1]
    assert np.mean(np.abs(filled - held)) < 1.2 * np.mean(np.abs(held - held.mean()))


@pytest.mark.parametrize(
    "name", ["linked with a factor", "groups of own ranks", "clusters of people"]
)
def test_sensitivity_works_on_every_kind_of_result(name):
    model, _, result = fitted(name, 0.5)  # with some edges that no prior can hide
    table = result.sensitivity({"sparse": replace(model.prior, inclusion=0.02)}, progress=False)
    assert len(table) == 2 * 45
    assert table.columns[0] in ("group", "cluster")
    assert table["probability_sparse"].mean() < table["probability"].mean()
    assert table.query("probability == 1")["probability_sparse"].median() > 0.9


@pytest.mark.parametrize(
    "name",
    ["own networks over time", "a series of counts", "clusters of people", "clusters of ranks"],
)
def test_the_kernel_lowers_for_cuda_over_several_chains(name, float64):
    model, truth, _ = fitted(name)
    algorithm = model.kernel(truth.table)
    state = algorithm.init(model.initial_position(truth.table))
    chains = jax.jit(jax.vmap(algorithm.step, (0, None)))
    traced = chains.trace(jax.random.split(jax.random.key(0), 2), state)
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "while" in text
    assert "xla_cpu" not in text
    assert "callback" not in text


@pytest.mark.parametrize("name", ["clusters of ranks", "clusters of people's counts"])
def test_clusters_borrow_no_rows_of_rough_scores(name):
    assert fitted(name)[2]._clustering.borrowed_rows == 0


@pytest.mark.parametrize(("loadings", "replaced"), [([3, 1, 1, 1], True), ([1] * 10, False)])
def test_linked_groups_warn_if_shared_edges_have_replaced_their_factor(loadings, replaced):
    model, truth, _ = fitted("linked with a factor")
    rng, table = np.random.default_rng(0), truth.table.copy()
    common = rng.normal(size=(len(table), 1)) * np.pad(loadings, (0, 10 - len(loadings)))
    table.iloc[:, :10] = rng.normal(size=common.shape) + common
    result = model.fit(table, **RUN)
    failed = result.assumptions.query("not passed")["check"]
    assert result.groups["0"].edges()["probability"].gt(0.95).any() == replaced
    assert failed.str.contains("hidden factors").any() == replaced


def test_people_are_clustered_whole_and_new_ones_are_classified(tmp_path):
    model, truth, result = fitted("clusters of people")
    assert abs(np.mean(result.labels == truth.labels) - 0.5) == 0.5
    assert result.person_membership.shape == (24, 2)
    strangers = truth.table.assign(id=truth.table["id"] + 100)
    assert np.array_equal(result.classify(strangers).idxmax(axis=1), result.labels)
    means = result.person_means()["mean"].to_numpy().reshape(24, 10)
    assert np.abs(means - truth.table.groupby("id").mean().iloc[:, :10].to_numpy()).mean() < 0.3
    ggmsel.write_report(result, tmp_path / "report.html")
    assert "Temporal network" in (tmp_path / "report.html").read_text("utf-8")
    for _ in "written", "resumed":
        again = model.fit(truth.table, **RUN, checkpoint=tmp_path / "run.nc")
        assert again.edges().equals(result.edges())


def test_a_term_from_outside_removes_false_edges_and_is_saved(tmp_path):
    example = runpy.run_path(Path(__file__).parents[2] / "examples/response_style.py")
    found = example["main"]()
    assert found["with"] == 0
    assert found["without"] > 10
    model = ggmsel.Model(terms=example["ResponseStyle"](0.6))
    fit = model.fit(model.simulate(500, 6).table, draws=20, progress=False)
    fit.save(tmp_path / "fit.nc")
    assert ggmsel.load(tmp_path / "fit.nc").model.terms == model.terms
    del ggmsel.rows.parts.REGISTRY["ResponseStyle"]
    with pytest.raises(ggmsel.DataError, match="Define or import that class"):
        ggmsel.load(tmp_path / "fit.nc")
