import copy
import html
import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel.report import repeat
from ggmsel.report.advice import Origin
from ggmsel.report.folder import FILES, write_folder
from ggmsel.results import findings
from ggmsel.results.notebook import as_html
from ggmsel.tables.layout.names import safe_name
from tests.fits import chain_fit, mixture_fit, table, unchecked
from tests.report.samples import AWKWARD, renamed, saved

pytestmark = pytest.mark.filterwarnings("ignore:No installed font")


def words(page):
    return html.unescape(re.sub(r"<(script|style).*?</\1>|<[^>]*>", "", page, flags=re.S))


def test_names_with_control_characters_open_in_every_file(tmp_path):
    write_folder(renamed(AWKWARD), tmp_path, "title\x00\ud800", None, ["notice\x07"], AWKWARD)
    names = set(map(safe_name, AWKWARD))
    assert set(nx.read_graphml(tmp_path / "network.graphml")) == names
    assert set(pd.read_csv(tmp_path / "variables.csv")["variable"]) == names
    assert safe_name(AWKWARD[3]) in "".join(
        ElementTree.parse(tmp_path / "network.svg").getroot().itertext()
    )
    assert (tmp_path / "network.pdf").read_bytes().startswith(b"%PDF")
    assert tuple(ggmsel.load(tmp_path / "fit.nc").groups["b\x07"].mean.index) == AWKWARD
    for path in tmp_path.iterdir():
        assert path.name in FILES
        if path.suffix in (".csv", ".txt", ".html"):
            assert not re.search("[\x00-\x08]", path.read_text("utf-8"))


def test_a_misfit_heads_the_page_once_with_its_remedy(tmp_path):
    frame = table(300)
    with pytest.warns(ggmsel.DataWarning) as caught:
        fit = unchecked(
            ggmsel.fit,
            frame.iloc[np.arange(300) // 2].reset_index(drop=True),
            tails="gaussian",
            draws=64,
        )
    notices = [str(x.message) for x in caught]
    origin = Origin(lambda name, changes: "ggmsel fit x")
    write_folder(fit, tmp_path, "twice", 0.1, [*notices, "Another thing."], origin=origin)
    text = words((tmp_path / "report.html").read_text("utf-8"))
    top = text[: text.index("More about the fit")]
    assert top.count("does not suit the table") == top.count("Delete the duplicates") == 1
    assert "For a series, use --time." in top
    assert "Another thing." in top
    assert text.index("except for the correlation") < text.rindex("ggmsel fit x")
    assert "Delete the duplicates" in as_html(fit)
    assert (tmp_path / "summary.txt").read_text("utf-8").count("does not suit") == 1
    assert list(pd.read_csv(tmp_path / "assumptions.csv")["passed"]) == list(
        fit.assumptions["passed"]
    )


def test_advice_is_not_a_failure(monkeypatch):
    checks = chain_fit()._assumptions
    advised = [x._replace(value=x.limit + 1) if not x.serious else x for x in checks]
    monkeypatch.setitem(vars(chain_fit()), "_assumptions", advised)
    assert [x.state for x in findings.suitability(chain_fit())] == ["note"]


@pytest.mark.parametrize("kind", ["copula", "groups", "mixture"])
def test_no_share_of_false_edges_lacks_its_caveat(kind, tmp_path):
    ggmsel.write_report(saved(kind), tmp_path / "page.html", fdr=0.1)
    for page in (tmp_path / "page.html").read_text("utf-8"), as_html(saved(kind)):
        text = words(re.sub(r"<pre.*?</pre>", "", page, flags=re.S))
        claims = re.findall(r"(?:to be false|false discovery rate|hares of false).{0,60}", text)
        assert len(claims) > 1
        assert all(findings.CAVEAT in claim for claim in claims)


def test_selection_by_size_reaches_every_file(tmp_path):
    fit = saved("fit")
    size = fit.edges().query("selected")["partial_correlation"].abs().median()
    count = fit.edges(min_size=size)["selected"].sum()
    assert 0 < count < fit.edges()["selected"].sum()
    write_folder(fit, tmp_path, "large", None, [], min_size=size)
    assert pd.read_csv(tmp_path / "edges.csv")["selected"].sum() == count
    assert nx.read_graphml(tmp_path / "network.graphml").number_of_edges() == count
    assert f"<p>{count} of 10 possible edges" in (tmp_path / "report.html").read_text("utf-8")
    ax = ggmsel.plot.network(fit, min_size=size)
    assert sum(len(x.get_paths()) for x in ax.collections[1:]) == count


@pytest.mark.slow
@pytest.mark.parametrize(("link", "sheet"), [("shared", "departures"), ("sequence", "changes")])
def test_linked_groups_add_their_comparisons(link, sheet, tmp_path):
    matrices = {name: table(seed=seed).cov() for seed, name in enumerate("abc")}
    scope = {"covariance": matrices, "n": dict.fromkeys(matrices, 60)}
    result = unchecked(ggmsel.fit_groups, **scope, link=link, chains=2, warmup=80, draws=100)
    write_folder(result, tmp_path, "linked", None, [])
    page = (tmp_path / "report.html").read_text("utf-8")
    for name in sheet, "common_edges":
        written = pd.read_csv(tmp_path / f"{name}.csv")["probability"]
        assert list(written) == pytest.approx(list(getattr(result, name)()["probability"]), 1e-5)
        assert f'id="{name}"' in page
    assert "A yellow band" in page
    assert len(pd.read_csv(tmp_path / "centrality_differences.csv")) == 3 * 11
    for text in page, as_html(result):
        assert f"{result.evidence()['bayes_factor']:.3g}, which is" in text
    assert f"fit_groups(covariance=covariance, n=n, link={link!r}" in repeat.call(result, 5)


@pytest.mark.slow
def test_a_mixtures_rivals_and_doubts_are_shown(tmp_path):
    mixture = copy.copy(mixture_fit())
    first = mixture._modes[0]
    rival = first._replace(labels=np.roll(first.labels, 4), chains=[], evidence=first.evidence - 2)
    vars(mixture).update(_modes=[first, rival], _finite=True)
    write_folder(mixture, tmp_path, "rivals", None, [])
    assert list(pd.read_csv(tmp_path / "modes.csv")["log_evidence"]) == [0, -2]
    assert list(pd.read_csv(tmp_path / "clusters.csv")["cluster_in_mode_1"]) == list(rival.labels)
    for page in (tmp_path / "report.html").read_text("utf-8"), as_html(mixture):
        top = words(page[: page.index("<details")])
        assert "Rows that it moves: 8." in top
        assert "4 of the 6 components stayed empty" in top


def test_bad_arguments_leave_the_old_report(tmp_path):
    (path := tmp_path / "page.html").write_text("old")
    with pytest.raises(TypeError, match=r"must be a Fit.*not a GraphPosterior"):
        ggmsel.write_report(saved("mixture").components[0], path)
    with pytest.raises(ValueError, match="fdr"):
        ggmsel.write_report(saved("fit"), path, fdr=5)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        ggmsel.write_report(saved("fit"), tmp_path / "nowhere/page.html")
    assert path.read_text() == "old"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
def test_each_option_adds_its_sheet(tmp_path):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 5)) + 3 * rng.normal(size=(200, 1))
    values[1:, 1] += 0.8 * values[:-1, 0]
    frame = pd.DataFrame(values, columns=list("abcde")).assign(day=range(200), x=rng.random(200))
    options = {"tails": "student", "covariates": ["x"], "time": "day", "factors": 1}
    fit = unchecked(
        ggmsel.fit,
        frame,
        **options,
        prior=ggmsel.Prior(structure="communities"),
        sampler="griddy",
        chains=1,
        warmup=50,
        draws=50,
    )
    write_folder(fit, tmp_path, "study", None, [])
    page = (tmp_path / "report.html").read_text("utf-8")
    for sheet, column, expected in [
        ("row_weights", "weight", fit.row_weights()),
        ("effects", "effect", fit.effects()),
        ("temporal_edges", "coefficient", fit.temporal_edges()),
        ("forecast", "value", fit.forecast(3)),
        ("loadings", "factor 1", fit.loadings()),
    ]:
        written = pd.read_csv(tmp_path / f"{sheet}.csv")[column]
        assert list(written) == pytest.approx(list(expected[column]), rel=1e-5)
        assert f'id="{sheet}"' in page
    assert "vector autoregression" in page
    assert "hub_score" in pd.read_csv(tmp_path / "variables.csv")
    assert "community 0" in (tmp_path / "network.svg").read_text("utf-8")
    assert "effect on the next value" in (tmp_path / "temporal_network.svg").read_text("utf-8")
    nodes, heads, *_ = ggmsel.plot.temporal_network(fit).collections
    target = nodes.get_paths()[1].get_extents().get_points().mean(axis=0)
    assert np.linalg.norm(heads.get_paths()[-1].vertices[0] - target) < 0.13
