"""The methods and the repeat command describe the fit that was made, and give it again."""

import html
import re
import shlex

import numpyro.distributions as dist
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.draws.climb import Climb
from ggmsel.report import methods, repeat
from ggmsel.results.findings import Selection, graphs_of
from tests.fits import chain_fit, table, unchecked
from tests.storage.format2_calls import ARMS
from tests.storage.released_calls import DATA, rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_repeats(result, **inputs):
    *imports, call = repeat.call(result, 5).splitlines()
    exec("\n".join(imports), scope := {"ggmsel": ggmsel} | inputs)
    again = eval(call, scope)
    assert again.summary() == result.summary()
    for first, second in zip(graphs_of(result).values(), graphs_of(again).values(), strict=True):
        pd.testing.assert_frame_equal(first.edges(), second.edges(), check_exact=True)


def test_the_call_repeats_a_default_fit():
    assert_repeats(chain_fit(), table=table(300))


def test_the_call_repeats_a_warm_up_that_was_extended(monkeypatch):
    monkeypatch.setattr(Climb, "goes_on", lambda climb: True)
    assert_repeats(unchecked(ggmsel.fit, table(), draws=8), table=table())


@pytest.mark.slow
def test_the_call_repeats_a_prior_of_the_users_own():
    prior = ggmsel.Prior(inclusion=0.3, slab_scale=dist.InverseGamma(3, 1), shared_slab_scale=True)
    assert_repeats(unchecked(ggmsel.fit, table(), prior=prior, warmup=8, draws=8), table=table())


@pytest.mark.slow
def test_the_call_repeats_a_linked_group_and_a_choice_by_bic():
    short = {"chains": 2, "warmup": 16, "draws": 16, "seed": 3}
    member = unchecked(ggmsel.fit_groups, rows(), ARMS, **short).groups["b"]
    assert_repeats(member, table=rows(), groups=ARMS)
    assert_repeats(unchecked(ggmsel.fit_mixture, rows(), [1, 2], **short), table=rows())


@pytest.mark.parametrize(
    ("name", "in_methods", "in_call"),
    [
        (
            "member",
            "equal in all groups or differ. These results .* of group b",
            r"\.groups\['b'\]$",
        ),
        ("bic", "chosen by the lowest BIC among 1, 2", r"components=\[1, 2\]"),
        ("unlinked", "independently", "link='none'"),
    ],
)
def test_the_report_describes_the_model_that_was_fitted(name, in_methods, in_call):
    result = ggmsel.load(DATA / f"format2_{name}.nc")
    assert re.search(in_methods, methods.paragraph(result, 5, Selection()))
    assert re.search(in_call, repeat.call(result, 5))


def test_the_command_runs_and_gives_the_same_edges_elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().to_csv("my table.csv", index=False)
    short = ["--warmup", "8", "--draws", "8", "--seed", "5"]
    assert main(["fit", "my table.csv", "--out=my results", "--overwrite", *short]) == 0
    page = (tmp_path / "my results/report.html").read_text("utf-8")
    _, *words = shlex.split(html.unescape(re.search('id="command">(.*?)</pre>', page)[1]))
    assert "--overwrite" not in words
    assert main(words) == 0
    first, second = (x.read_bytes() for x in tmp_path.rglob("edges.csv"))
    assert first == second
