"""Groups, clusters, lags and strong hubs, approximated, against answers found in other ways."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import ggmsel
from ggmsel import Model
from ggmsel.approximation import linked
from ggmsel.cli import main
from ggmsel.models.linked import chance_unequal
from ggmsel.parts import Clusters, Gaussian, Lags, Linked, People
from ggmsel.report.methods import paragraph
from ggmsel.results.findings import Selection, graphs_of
from tests.fits import unchecked

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.DataWarning", "ignore::FutureWarning")

PRIOR = ggmsel.Prior(slab_scale=0.15, inclusion=0.16, structure="uniform")
MODELS = {
    "linked": Model(Linked("arm"), Gaussian(), prior=PRIOR),
    "clusters": Model(Clusters(2), Gaussian(), prior=PRIOR),
    "series": Model(cells=Gaussian(), terms=Lags("day"), prior=PRIOR),
}
LIMIT = 0.04  # the chains' own error is about 0.01


@cache
def approximated(name, **changes):
    table = MODELS[name].simulate(320, 16).table
    model = replace(MODELS[name], **changes)
    return table, model.fit(table, method="ep", draws=400, progress=False)


def gap(first, second):
    return np.sqrt(np.mean((first["probability"] - second["probability"]) ** 2))


def by_pair(table):
    return table.set_index([x for x in ("group", "cluster", "source", "target") if x in table])


@pytest.mark.parametrize("ordered", [False, True])
def test_the_patterns_have_the_chances_of_the_linked_prior(ordered):
    """The prior's recipe is followed here by simulation, with a number for each distinct value."""
    rng, count, rates = np.random.default_rng(0), 200_000, linked.mean_rates(3)
    rooted, leaving, replacing, arising = rng.random((4, 3, count)) < rates[:, None, None]
    values = [1 * rooted[0]]
    for group in range(ordered, 3):
        reference = values[-1 if ordered else 0]
        departed = np.where(leaving[group], (group + 2) * replacing[group], reference)
        values.append(np.where(reference > 0, departed, (group + 2) * arising[group]))
    seen = Counter(zip(*(x.tolist() for x in values[-3:]), strict=True))
    unequal = {x: times for x, times in seen.items() if len(set(x)) > 1}
    total = sum(unequal.values())
    assert total / count == pytest.approx(chance_unequal(rates, 3, ordered), abs=0.005)
    members, uses, chances = linked.patterns_of(3, ordered)
    for used, chance in zip(uses, chances, strict=True):
        together = members.T * used @ members
        found = sum(
            n for x, n in unequal.items() if (np.equal.outer(x, x) * np.sign(x) == together).all()
        )
        assert found / total == pytest.approx(chance, abs=4.5 * np.sqrt(chance / total) + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_it_is_saved_exported_and_extended_by_exact_chains_that_agree(name, tmp_path):
    ours = approximated(name)[1]
    ours.save(tmp_path / "fit.nc")
    loaded = ggmsel.load(tmp_path / "fit.nc")
    assert ours.converged
    assert (loaded.summary(), loaded.model) == (ours.summary(), MODELS[name])
    assert np.isfinite(
        loaded.to_inference_data(log_likelihood=True)["log_likelihood"]["rows"]
    ).all()
    assert "expectation propagation" in paragraph(loaded, 16, Selection())

    exact = unchecked(loaded.extend, 500)
    assert exact.settings["method"] == "mcmc"
    if name == "series":
        assert gap(by_pair(ours.temporal_edges()), by_pair(exact.temporal_edges())) < LIMIT
    if name == "clusters":  # of equal size, so either may come first
        same = np.mean(ours.labels == exact.labels) > 0.5
        graphs = zip(ours.components, exact.components[:: 1 if same else -1], strict=True)
    else:
        graphs = zip(graphs_of(ours).values(), graphs_of(exact).values(), strict=True)
    assert all(gap(by_pair(x.edges()), by_pair(y.edges())) < LIMIT for x, y in graphs)
    if name == "linked":
        differences = [by_pair(x.differences()) for x in (ours, loaded, exact)]
        found, again, expected = (
            x.assign(probability=x["probability_differs"]) for x in differences
        )
        assert found.equals(again)
        assert gap(found, expected) < LIMIT
        apart = approximated(name, graphs=Linked("arm", "none"))[1]  # as if the link were lost
        assert gap(by_pair(apart.edges()), by_pair(exact.edges())) > 2 * LIMIT


@pytest.mark.slow
def test_groups_apart_and_one_linked_group_are_saved_whole(tmp_path):
    apart = approximated("linked", graphs=Linked("arm", "none"))[1]
    for result in apart, approximated("linked")[1].groups["1"]:
        result.save(tmp_path / "fit.nc")
        assert ggmsel.load(tmp_path / "fit.nc").edges().equals(result.edges())
    apart.save(tmp_path / "fit.nc")
    assert ggmsel.load(tmp_path / "fit.nc").differences(fdr=0.1).equals(apart.differences(fdr=0.1))


@pytest.mark.slow
def test_unequal_parts_of_one_population_do_not_differ():
    table = Model(cells=Gaussian(), prior=PRIOR).simulate(320, 16).table
    result = ggmsel.fit_groups(
        table,
        np.arange(320) < 60,
        method="ep",
        prior=PRIOR,
        tails="gaussian",
        draws=400,
        progress=False,
    )
    assert not result.differences(fdr=0.1)["selected"].any()
    assert result.evidence()["bayes_factor"] < 3


@pytest.mark.slow
@pytest.mark.parametrize("components", ["dp", (2, 3)], ids=str)
def test_the_number_of_clusters_can_be_left_open(components):
    table, told = approximated("clusters")
    result = approximated("clusters", graphs=Clusters(components))[1]
    assert len(result.components) == 2
    assert np.mean(result.labels == told.labels) in (0, 1)
    assert np.array_equal(result.classify(table).to_numpy().argmax(axis=1), result.labels)


@pytest.mark.slow
def test_the_command_approximates_a_mixture(tmp_path):
    approximated("clusters")[0].to_csv(tmp_path / "table.csv", index=False)
    flags = "--components 2 --method ep --tails gaussian --draws 400 --quiet --out"
    assert not main(["mixture", str(tmp_path / "table.csv"), *flags.split(), str(tmp_path / "out")])
    assert "expectation propagation" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_what_stays_out_of_reach_is_refused_with_its_reason():
    table = MODELS["clusters"].simulate(140, 3).table
    with pytest.raises(ValueError, match=r"at most 6 groups.*link='none'"):
        ggmsel.fit_groups(table, np.arange(140) % 7, method="ep")
    with pytest.raises(ValueError, match="a mixture of people does not go with method='ep'"):
        Model(Clusters(2), terms=People("id")).fit(table, method="ep")
    with pytest.raises(ggmsel.DataError, match=r"cluster of only \d rows"):
        ggmsel.fit_mixture(table[:15], 2, method="ep", progress=False)


@pytest.mark.slow
def test_hubs_that_touch_every_variable_add_no_edges_among_the_others():
    """With a hub's column in the usual freedom, over a thousand false edges were selected."""
    rng = np.random.default_rng(0)
    hubs, loadings = rng.normal(size=(200, 5)), rng.normal(size=(5, 95))
    rows = np.hstack([hubs, hubs @ loadings + rng.normal(size=(200, 95))])
    result = ggmsel.fit(rows, method="ep", tails="gaussian", draws=8, progress=False)
    selected = result.graph().to_numpy()
    assert result.converged
    assert selected[:5, 5:].mean() > 0.99
    assert selected[5:, 5:].sum() // 2 <= 5
