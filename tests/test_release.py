"""What each release offered still stands. Later ones may add to it, and nothing else.

``tests/data/release_<version>.json`` holds what the ``describe`` functions returned for that
release. It is never rewritten.
"""

import argparse
import importlib
import inspect
import json
from operator import attrgetter
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.cli.arguments import build_parser
from tests.fits import two_groups

DATA = Path(__file__).parent / "data"
RELEASES = {x.stem: json.loads(x.read_text()) for x in sorted(DATA.glob("release_*.json"))}
WIDENED = "KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"
# These showed `moves=()` for a default that chooses the moves. It is now spelt as it acts.
RESPELT = {f"ggmsel.numpyro:{x}": {"()": "'auto'"} for x in ("GraphGibbs", "gibbs_with_nuts")}
COMMANDS = {
    "fit": ["fit", "--exclude", "arm"],
    "groups": ["fit", "--groups", "arm"],
    "mixture": ["mixture", "--exclude", "arm", "--max-clusters", "6"],
    "study": ["fit", "--covariates", "arm", "--time", "day", "--tails", "student"],
    "sequence": ["fit", "--groups", "arm", "--link", "sequence"],
    "panel": ["fit", "--exclude", "arm", "--subject", "person", "--time", "day"],
    "approximation": ["fit", "--exclude", "arm", "--method", "ep"],
}
# The tables of release 0.2.0 that each of its samples is asked for, and their arguments.
OF_ANY_FIT = "edges", "centrality", "predictability", "imputed", "hubs", "assumptions"
TABLES = {
    "study": [*OF_ANY_FIT, "row_weights", "temporal_edges", ("forecast", 2), "effects"],
    "communities": ["hubs", "centrality", "bayes_factors", "top_graphs"],
    "linked": ["common_edges", "changes", "evidence", "assumptions", ("differences", "1", "2")],
    "checkpoint_hamiltonian": ["departures", "evidence", ("centrality_differences", "a", "b")],
    "member": OF_ANY_FIT,
    "unlinked": ["assumptions", ("differences", "a", "b")],
    "mixture": ["effects", "imputed", "modes", ("differences", 0, 1)],
    "bic": ["bic"],
}
# Those of release 0.3.0.
OF_PEOPLE = "person_means", "temporal_edges", ("forecast", 2), "effects", "between.edges"
TABLES_OF_FORMAT3 = {
    "plain": [*OF_ANY_FIT, "top_graphs", "contrasts", "sensitivity"],
    "ranks": ["edges", "predictability", "imputed", "assumptions"],
    "series": [*OF_ANY_FIT, "row_weights", "temporal_edges", ("forecast", 2), "effects"],
    "people": [*OF_ANY_FIT, *OF_PEOPLE],
    "effects": [*OF_PEOPLE, "variation"],
    "depths": OF_ANY_FIT,
    "approximation": [*OF_ANY_FIT, "bayes_factors"],
    "linked": ["common_edges", "departures", "evidence", ("differences", "a", "b")],
    "unlinked": ["assumptions", ("centrality_differences", "a", "b")],
    "process": ["assumptions", "imputed", "modes"],
    "mixture": ["assumptions", ("differences", 0, 1)],
    "bic": ["bic"],
}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")


def each(part):
    """The cases of one part of every release's description."""
    cases = {
        f"{x}-{name}": (name, old) for x, y in RELEASES.items() for name, old in y[part].items()
    }
    return pytest.mark.parametrize(("name", "old"), cases.values(), ids=cases)


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def find(name):
    """The object called ``module:attribute.attribute``; a step ``()`` calls what comes before."""
    module, _, path = name.partition(":")
    found = importlib.import_module(module)
    for step in path.split("."):
        found = found() if step == "()" else getattr(found, step)
    return found


def describe_parameters(function):
    """The name, kind and default of each."""
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


def describe_flags():
    parser = build_parser()
    [commands] = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
    return {
        f"{command} {flag}".strip(): [x.nargs, repr(x.default), x.required, list(x.choices or [])]
        for command, own in ({"": parser} | commands.choices).items()
        for x in own._actions
        if x is not commands
        for flag in x.option_strings or [x.dest]
    }


def describe_export(result):
    data = result.to_inference_data()
    found = {x: list(data[x].data_vars) for x in ("posterior", "observed_data") if x in data}
    found |= {f"dimensions of {x}": list(y.dims) for x, y in data["posterior"].data_vars.items()}
    return found | ({} if isinstance(result, ggmsel.GroupFit) else {"settings": [*result.settings]})


def describe_format1(name):
    """The columns of each table that a saved result gives, and its names for ArviZ."""
    result = ggmsel.load(DATA / f"format1_{name}.nc")
    tables = {"diagnostics": result.diagnostics}
    if name == "groups":
        tables["differences"] = result.differences("a", "b")
    else:
        tables["imputed"] = result.imputed()
    if name == "mixture":
        tables["differences"] = result.differences(0, 1)
    if name == "fit":
        methods = "edges", "top_graphs", "centrality", "predictability", "bayes_factors"
        tables |= {method: getattr(result, method)() for method in methods}
    return describe_export(result) | {key: list(table.columns) for key, table in tables.items()}


def describe_saved(name):
    """The same for a file of a later format."""
    result, (version, sample) = ggmsel.load(DATA / f"{name}.nc"), name.split("_", 1)
    found, tables = describe_export(result), TABLES if version == "format2" else TABLES_OF_FORMAT3
    for entry in ["diagnostics", *tables[sample]]:
        member, *arguments = [entry] if isinstance(entry, str) else entry
        table = attrgetter(member)(result)
        found[member] = list((table(*arguments) if callable(table) else table).keys())
    return found


def describe_folder(name, folder):
    """Each file that a command writes, with its columns or attributes."""
    frame, arm = two_groups(gaps=True)
    command, *flags = COMMANDS[name]
    days = {"day": frame.index} if "day" in flags else {}
    if "person" in flags:
        days = {"person": frame.index // 5, "day": frame.index % 5}
    frame.assign(arm=arm, **days).to_csv(folder / "table.csv", index=False)
    flags += ["--chains", "2", "--draws", "100", "--quiet", "--out", str(folder / "out")]
    assert main([command, str(folder / "table.csv"), *flags]) == 0
    found = {path.name: [] for path in (folder / "out").iterdir()}
    found |= {path.name: list(pd.read_csv(path)) for path in (folder / "out").glob("*.csv")}
    graph = nx.read_graphml(folder / "out/network.graphml")
    attributes = {x for *_, y in graph.edges(data=True) for x in y}
    if graph.is_multigraph():  # where two graphs share a pair, NetworkX reads the ids as keys
        attributes |= {"id" for *_, key in graph.edges(keys=True) if isinstance(key, str)}
    return found | {"network.graphml": sorted(attributes)}


def broken_parameters(old, new):
    """Those that would make a released call fail, or mean something else."""
    places = {name: place for place, (name, _, _) in enumerate(new)}
    broken = []
    for place, (name, kind, default) in enumerate(old):
        if name not in places:
            broken.append(name)
            continue
        _, new_kind, new_default = new[places[name]]
        moved = kind != "KEYWORD_ONLY" and kind != "VAR_KEYWORD" and places[name] != place
        narrowed = new_kind != kind and (kind, new_kind) != WIDENED
        if moved or narrowed or default not in (None, new_default):
            broken.append(name)
    known = {name for name, _, _ in old}
    required = [name for name, kind, default in new if default is None and "VAR" not in kind]
    return broken + [name for name in required if name not in known]


def assert_kept(old, new):
    """Every list of names is still there, in its order, perhaps with others among them."""
    assert {key: [x for x in new[key] if x in old[key]] for key in old if key in new} == old


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a, b=1, d=3, c=2: 0, []),
        (lambda a, d=3, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=0, *, c=2: 0, ["b"]),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_the_comparison_tells_additions_from_breaks(new, broken):
    old = describe_parameters(lambda a, b=1, *, c=2: 0)
    assert broken_parameters(old, describe_parameters(new)) == broken


def test_names_are_kept(released):
    for name in released["names"]:
        find(name)
    for module, names in released["exports"].items():
        assert set(names) <= set(importlib.import_module(module).__all__)
    for name, base in released["bases"].items():
        assert issubclass(find(name), find(base))


def test_signatures_are_kept(released):
    def respelt(name, old):
        return [[*rest, RESPELT.get(name, {}).get(default, default)] for *rest, default in old]

    broken = {
        name: broken_parameters(respelt(name, old), describe_parameters(find(name)))
        for name, old in released["signatures"].items()
    }
    assert not {name: parameters for name, parameters in broken.items() if parameters}


def test_tuples_keep_their_fields_in_place(released):
    old = released["fields"]
    assert {name: list(find(name)._fields[: len(old[name])]) for name in old} == old


def test_flags_are_kept(released):
    old, new = released["flags"], describe_flags()
    assert set(old) <= set(new)
    assert {x: [*new[x][:3], [y for y in new[x][3] if y in old[x][3]]] for x in old} == old
    assert not [x for x in old if new[x][3] and not old[x][3]], "a free value must stay free"
    commands = {flag.split()[0] for flag in old if " " in flag}
    added = [flag for flag in new if flag not in old and flag.split()[0] in commands]
    assert not [flag for flag in added if new[flag][2]], "a new flag must be optional"


@each("results")
def test_results_keep_their_columns(name, old):
    assert_kept(old, describe_saved(name) if name.startswith("format") else describe_format1(name))


@pytest.mark.slow
@each("folders")
def test_commands_keep_their_files_and_columns(name, old, tmp_path):
    assert_kept(old, describe_folder(name, tmp_path))
