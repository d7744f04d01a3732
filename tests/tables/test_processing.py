"""Tables that were processed before they came get the right answer, or a remedy that works."""

import re
import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import ggmsel
from ggmsel.cli import main
from ggmsel.results.assumptions import Residuals
from ggmsel.rows.pilot import rough_residuals
from ggmsel.tables import as_covariance
from ggmsel.tables.layout.long import find_long_layout
from ggmsel.tables.study import Roles
from tests.fits import reader, unchecked

pytestmark = pytest.mark.filterwarnings("error::ggmsel.DataWarning")


def chain(rows=400, size=6, seed=0):
    truth = np.eye(size) - 0.35 * (np.eye(size, k=1) + np.eye(size, k=-1))
    return pd.DataFrame(ggmsel.simulate.rows(truth, rows, seed=seed)).add_prefix("v")


def answers(rows=400, size=6, seed=0):
    return (2 + chain(rows, size, seed)).round().clip(0, 4)


def lost(table, share=0.2):
    return table.mask(np.random.default_rng(1).random(table.shape) < share)


def said(call, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments)
    return " ".join(str(x.message) for x in caught)


def centred(table):
    return table.sub(table.mean(axis=1), axis=0)


def test_centred_log_ratios_are_named_however_they_were_rounded():
    with pytest.raises(ggmsel.DataError, match=r"centred log ratios.*factors='auto'"):
        reader().of_table(centred(chain()))
    data = reader().of_table(centred(chain()).round(2))
    check = Residuals(data, rough_residuals(data), None).row_sums()
    assert not check.passed
    assert re.search("centred log ratios.*factors='auto'", check.remedy)
    for digits in 2, 15:
        table = centred(chain()).round(digits).assign(site=["a", "b"] * 200)
        assert reader(factors=1, roles=Roles(("site",))).of_table(table).lacks_totals
        assert reader(factors=1).of_groups(table, "site")["a"].lacks_totals


@pytest.mark.slow
def test_centred_log_ratios_are_fitted_like_log_shares():
    logs = chain(500, 10)
    shares = logs.sub(special.logsumexp(logs, axis=1), axis=0)
    fits = [
        unchecked(ggmsel.fit, x, factors="auto", chains=2, draws=4096)
        for x in (centred(logs), shares)
    ]
    assert np.abs(fits[0].partial_correlation - fits[1].partial_correlation).max(axis=None) < 0.1
    chosen = np.triu(fits[0].graph())
    assert np.diagonal(chosen, 1).sum() >= 8
    assert not np.triu(chosen, 2).any()


@pytest.mark.parametrize("table", [answers(), chain(), lost(answers(size=12), 0.01)])
@pytest.mark.parametrize("cuts", [[0.5], [0.85], [0.3, 0.7]])
@pytest.mark.parametrize("reverse", [False, True])
def test_groups_cut_from_a_total_are_named(table, cuts, reverse):
    total = table.iloc[:, :6].sum(axis=1)
    table = table.assign(v1=4 - table["v1"]) if reverse else table
    bands = np.digitize(total, total.quantile(cuts))
    assert "follow from the total" in said(reader(copula=True).of_groups, table, bands)
    adjusted = reader(copula=True, roles=Roles.of(None, None, None, "band"))
    assert "'band' follow from the total" in said(adjusted.of_table, table.assign(band=bands))
    reader(copula=True).of_table(table)


@pytest.mark.parametrize("table", [answers(800), chain(800)])
@pytest.mark.parametrize("cut", [0.5, 0.75])
def test_cases_alone_are_named(table, cut):
    total = table.sum(axis=1)
    with pytest.warns(ggmsel.DataWarning, match="cut-off score"):
        reader(copula=True).of_table(table[total >= total.quantile(cut)])


@pytest.mark.parametrize("apart", [1, 2, 3, 6])
def test_groups_that_merely_differ_are_no_fault(apart):
    groups = np.arange(400) % 2
    reader().of_groups(chain() + apart * groups[:, None], groups)
    reader(copula=True).of_table(np.exp(chain(seed=apart)))


@pytest.mark.parametrize(("make", "copies"), [(chain, 2), (chain, 10), (answers, 5), (answers, 20)])
@pytest.mark.parametrize("layout", ["blocks", "by person", "with the original", "shuffled"])
def test_stacked_imputations_are_named(make, copies, layout):
    gappy = lost(make(100))
    parts = [gappy.fillna(make(100, seed=x + 1)) for x in range(copies)]
    table = pd.concat([gappy] * (layout == "with the original") + parts)
    options = reader(copula=True)
    if layout == "shuffled":
        table = table.reset_index(names="id").sample(frac=1, random_state=0)
        options = reader(copula=True, roles=Roles(subject=("id",)))
    with pytest.warns(ggmsel.DataWarning, match=r"same 100 rows.*stacked imputations"):
        options.of_table(table.sort_index(kind="stable") if layout == "by person" else table)


@pytest.mark.parametrize("waves", [2, 3, 6])
def test_a_panel_of_stable_answers_is_not_taken_for_imputations(waves):
    parts = [(2 + chain(100) + 0.4 * chain(100, seed=x + 1)).round() for x in range(waves)]
    assert "imputations" not in said(reader(copula=True).of_table, pd.concat(parts))


@pytest.mark.parametrize(
    "table", [chain(), (50 + 10 * chain()).round(1), answers(), np.exp(chain()).round(3)]
)
@pytest.mark.parametrize("share", [0.08, 0.3])
def test_gaps_filled_with_means_are_restored_by_the_remedy(table, share):
    gappy = lost(table, share)
    filled = gappy.fillna(gappy.mean().round(2))
    text = said(reader(copula=True).of_table, filled)
    codes = re.search(r"spike.*--missing ([^)]*)", text)[1].split()
    restored = ggmsel.read_table(filled, missing=codes)
    assert restored.isna().to_numpy()[gappy.isna()].mean() > 0.8
    assert restored.isna().to_numpy()[gappy.notna()].mean() < 0.02


@pytest.mark.parametrize("table", [chain(), (50 + 10 * chain()).round(1), answers()])
def test_gaps_filled_with_the_means_of_people_or_groups_are_named(table):
    people, groups = np.arange(400) // 10, np.arange(400) % 2
    table = table.add(np.round(2 * table.std().mean()) * groups, axis=0)

    def filled(codes):
        return lost(table).fillna(lost(table).groupby(codes).transform("mean").round(2))

    options = reader(copula=True, roles=Roles(subject=("id",)))
    assert "their own person" in said(options.of_table, filled(people).assign(id=people))
    assert "their own group" in said(reader(copula=True).of_groups, filled(groups), groups)
    options.of_table(table.assign(id=people))


def test_medians_and_zeros_after_scaling_are_fillings_too():
    gappy = lost(np.exp(chain()))
    for filled in gappy.fillna(gappy.median()), ((gappy - gappy.mean()) / gappy.std()).fillna(0):
        assert "'v5', a spike" in said(reader().of_table, filled)


@pytest.mark.parametrize("shape", [lambda x: x, special.ndtr, np.abs])
def test_zeros_below_a_gap_are_told_to_be_missing(shape):
    table = shape(chain())
    table = lost((table - table.min()) / table.std() + 1.5, 0.15).fillna(0)
    with pytest.warns(ggmsel.DataWarning, match=r"--missing 0\)"):
        data = reader().of_table(table)
    checks = Residuals(data, rough_residuals(data), None).check(0)
    assert not any("logarithms" in x.remedy for x in checks if not x.passed)


def counts():
    rng = np.random.default_rng(0)
    depth = np.exp(rng.normal(8, 0.6, 400))
    table = pd.DataFrame(rng.poisson(np.exp(chain()).mul(depth / 2000, axis=0))).add_prefix("g")
    return table, depth


@pytest.mark.parametrize("logarithm", [np.log, np.log2, np.log10])
def test_a_logarithm_as_the_depth_is_named(logarithm):
    (table, depth), options = counts(), reader(counts=True, depth="offset")
    with pytest.warns(ggmsel.DataWarning, match="'offset' looks like a logarithm"):
        options.of_table(table.assign(offset=logarithm(depth)))
    for right in depth, depth / depth.mean(), depth / 1000:
        options.of_table(table.assign(offset=right))


@pytest.fixture
def cells(tmp_path):
    table, depth = counts()
    normalised = sparse.csr_matrix(np.log1p(table.div(depth, axis=0) * 1e4))
    rows = pd.DataFrame({"total_counts": depth.round()}, [f"c{x}" for x in range(400)])
    layers = {"counts": sparse.csr_matrix(table)}
    source = anndata.AnnData(normalised, rows, pd.DataFrame(index=table.columns), layers=layers)
    source.write_h5ad(tmp_path / "cells.h5ad")
    return source, tmp_path / "cells.h5ad"


def test_a_layer_of_raw_counts_is_named(cells):
    for source in *cells, ggmsel.read_table(cells[1], exclude="g0"):
        with pytest.raises(ggmsel.DataError, match=r"--layer counts.*'total_counts'"):
            reader(counts=True).of_table(source)
        assert "--layer counts" in said(reader(copula=True).of_table, source)
    raw = ggmsel.read_table(cells[1], layer="counts", columns=["g0", "g1", "total_counts"])
    reader(counts=True, depth="total_counts").of_table(raw)
    with pytest.raises(ggmsel.DataError, match=r"no column 'G3'.*Did you mean 'g3'"):
        ggmsel.read_table(cells[1], columns=["g1", "G3"])


def test_check_proposes_the_raw_counts(cells, capsys):
    assert main(["check", str(cells[1])]) == 0
    assert "--layer counts --counts --depth total_counts" in capsys.readouterr().out


def test_lazy_matrices_are_read(cells):
    import dask.array as dask

    source, path = cells
    lazy = source.copy()
    lazy.X = dask.from_array(source.X, chunks=(100, -1), asarray=False)
    wanted = {"columns": ["g4", "g1", "total_counts"]}
    read_lazy = getattr(anndata.experimental, "read_lazy", None)  # which is new in anndata 0.12
    for x in [lazy] if read_lazy is None else [lazy, read_lazy(path)]:
        assert np.array_equal(ggmsel.read_table(x, **wanted), ggmsel.read_table(path, **wanted))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (",a,b,c\na,(.75),,\nb,.33,(.86),\nc,-.18,.51,(.76)", "parentheses"),
        (",a,b,c\na,1,.33**,-.18*\nb,.33**,1,.51***\nc,-.18*,.51***,1", "stars"),
        (
            "Variable,1,2,3\na,[.75],,\nb,.33**,[.86],\nc,\N{MINUS SIGN}.18†,.51 **,-",
            "stars.*paren",
        ),
        (";a;b;c\na;1;;\nb;0,33**;1;\nc;-0,18;0,51**;1", "stars"),
    ],
)
def test_matrices_are_read_as_papers_print_them(text, words, tmp_path):
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    assert re.search(words, said(as_covariance, path, 100))
    with warnings.catch_warnings(action="ignore"):
        matrix, labels = as_covariance(path, 100)
    assert labels == tuple("abc")
    assert np.allclose(matrix, [[1, 0.33, -0.18], [0.33, 1, 0.51], [-0.18, 0.51, 1]])


def test_reliabilities_without_parentheses_get_a_warning():
    with pytest.warns(ggmsel.DataWarning, match=r"reliabilities.*ones on the diagonal"):
        as_covariance([[0.75, 0.33, 0.18], [0.33, 0.86, 0.51], [0.18, 0.51, 0.76]], 100)
    as_covariance(np.cov(0.7 * chain().T), 100)


@pytest.mark.parametrize(
    ("name", "value"), [("item", "answer"), ("symptom", "severity"), ("question", "value")]
)
def test_a_long_table_with_response_times(name, value):
    table = answers(50).reset_index(names="id").melt("id", var_name=name, value_name=value)
    table.insert(2, "rt", np.random.default_rng(0).lognormal(7, 0.3, len(table)).round())
    assert find_long_layout(table) == ["id", name, value]
    assert not find_long_layout(table.rename(columns={name: "visit"}))
