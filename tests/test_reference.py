"""Every public name is explained, and the examples in the docstrings run."""

import doctest
import inspect
import re

import pandas as pd
import pytest

import ggmsel
import ggmsel.numpyro
import ggmsel.sklearn
from ggmsel import kernels
from tests.report.samples import saved

WITH_METHODS = "Model", "Prior", "GraphPosterior", "Fit", "GroupFit", "Mixture"
MODULES = ggmsel, ggmsel.numpyro, ggmsel.sklearn, ggmsel.models, kernels


def public(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public(value)
        elif callable(value):
            yield value, f"{module.__name__}.{name}"
        if module is ggmsel and name in WITH_METHODS:
            for member, method in inspect.getmembers(value, inspect.isroutine):
                if not member.startswith("_") and callable(method):
                    yield method, f"ggmsel.{name}.{member}"


NAMES = {name: value for value, name in dict(x for y in MODULES for x in public(y)).items()}
EXAMPLES = [name for name, value in NAMES.items() if ">>>" in (value.__doc__ or "")]
RESULTS = ggmsel.GraphPosterior, ggmsel.GroupFit, ggmsel.Mixture  # which users do not construct


def test_each_docstring_gives_its_arguments():
    lacking = {}
    for name, value in NAMES.items():
        text = inspect.getdoc(value) or ""
        if inspect.isclass(value) and issubclass(value, (*RESULTS, Exception)):
            assert text
        elif not re.search(r"not listed here|Each graph's `Fit", text):
            arguments = set(inspect.signature(value).parameters) - {"self"}
            lacking[name] = arguments - set(re.findall(r"\w+", text)) if text else "everything"
    assert {name: x for name, x in lacking.items() if x} == {}


@pytest.mark.parametrize(
    ("sample", "tables"),
    [
        (
            ("effects", 3),
            "edges temporal_edges temporal_centrality centrality contrasts predictability hubs "
            "top_graphs diagnostics assumptions effects imputed row_weights person_means variation "
            "forecast",
        ),
        (("linked", 3), "differences centrality_differences common_edges departures changes"),
        (("process", 3), "modes"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_column_of_a_table_is_explained(sample, tables):
    result = saved(*sample)
    for name in tables.split():
        table, text = getattr(result, name), inspect.getdoc(getattr(type(result), name))
        table = table if isinstance(table, pd.DataFrame) else table()
        columns = {re.sub("_(lower|upper)$", "", x) for x in table.columns}
        assert columns <= set(re.findall(r"``(\w+)``", text)), name


def test_the_main_functions_results_and_kernels_have_examples():
    algorithms = [x for x in NAMES if x.endswith("as_top_level_api")]
    main = [x for x in NAMES if x.count(".") == 1 and not x.endswith(("Warning", "Error"))]
    assert len(algorithms) > 10
    assert {*algorithms, *main} <= set(EXAMPLES)


def run_examples(text, scope):
    test = doctest.DocTestParser().get_doctest(text, scope, "example", None, 0)
    failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    assert attempted
    assert not failed
    return test.globs


@pytest.mark.slow
@pytest.mark.filterwarnings("error::ggmsel.ConvergenceWarning")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = run_examples(kernels.__doc__, {}) if name.startswith("ggmsel.kernels") else {}
    run_examples(NAMES[name].__doc__, scope)
