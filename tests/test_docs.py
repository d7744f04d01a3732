"""The manual's samples run, its links lead somewhere, and its API page is complete."""

import re
from pathlib import Path

import pytest

import ggmsel
import ggmsel.numpyro
import ggmsel.sklearn
from ggmsel.rows import refusals
from tests.fits import table

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def samples(name):
    return re.findall(r"^```python\n(.*?)^```", PAGES[name].read_text("utf-8"), re.M | re.S)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::ggmsel.ConvergenceWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("name", list(filter(samples, PAGES)))
def test_the_samples_run_and_their_fits_converge(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = table().set_axis(list("vwxyz"), axis=1).assign(**{"patient": "p", "visit date": "May"})
    study.to_excel("study.xlsx", sheet_name="Baseline", index=False)
    scope = {}
    for sample in samples(name):
        exec(sample, scope)
    assert scope["ggmsel"] is ggmsel


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        target = PAGES[name].parent / (path or name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", x.lower().replace(" ", "-")) for x in headings]


def test_every_public_name_is_on_the_api_page():
    modules = (
        "parts",
        "plot",
        "datasets",
        "simulate",
        "metrics",
        "numpyro",
        "sklearn",
        "models",
        "kernels",
    )
    names = {name for x in (ggmsel, *(getattr(ggmsel, x) for x in modules)) for name in x.__all__}
    for result in ggmsel.Fit, ggmsel.GroupFit, ggmsel.Mixture:
        names |= {name for name in dir(result) if not name.startswith("_")}
    assert names <= set(re.findall(r"`(\w+)", PAGES["api.md"].read_text("utf-8")))


def test_the_manual_has_the_table_of_refusals():
    """After changing the table, paste in what ``ggmsel.rows.refusals.as_markdown()`` returns."""
    assert refusals.as_markdown() in PAGES["parts.md"].read_text("utf-8")
