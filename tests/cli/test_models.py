"""Each flag of the model reaches the fitting function, and files of knowledge are read."""

import numpy as np
import pytest

from ggmsel import Model
from ggmsel.cli import main
from tests.fits import chain_fit, table


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs the command up to its call of `fit`; returns the status and that call's options."""
    monkeypatch.chdir(tmp_path)
    study = table().set_axis(list("vwxyz"), axis=1).assign(age=1.5, site="a", who=1, day=2, beep=3)
    study.to_csv("study.csv", index=False)
    options = {}

    def fit(model, data, **given):
        options.update(given, **model.arguments, prior=model.prior, columns=list(data.columns))
        raise KeyboardInterrupt

    monkeypatch.setattr(Model, "fit", fit)
    return lambda flags: (main(["fit", "study.csv", "--out", "out", *flags.split()]), options)


def test_the_flags_become_arguments_and_their_columns_are_kept(command):
    _, options = command(
        "--columns v w x --covariates age,site --subject who --time day beep --factors auto "
        "--tails student --structure communities --time-budget 30"
    )
    assert options["columns"] == ["v", "w", "x", "age", "site", "who", "day", "beep"]
    expected = {"covariates": ("age", "site"), "subject": "who", "time": ("day", "beep")}
    expected |= {"factors": "auto", "tails": "student", "time_budget": 30}
    assert {name: options[name] for name in expected} == expected
    assert options["prior"].structure == "communities"


def test_a_file_of_edges_becomes_the_prior(command, tmp_path):
    (tmp_path / "edges.csv").write_text("from,to,probability\nw,v,1\nv,x,0\n")
    _, options = command("--columns v w x --covariates age --edges edges.csv")
    assert np.array_equal(options["prior"].inclusion[np.triu_indices(3, 1)], [1, 0, 0.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\nv,q\n", "names 'q'"),
        ("a,b,p\nv,w,2\n", "between 0 and 1"),
        ("a,b,p\nv,w,1\nw,v,0\n", "two probabilities"),
        ("a,b,p\nv,w,\n", "no gaps"),
    ],
)
def test_a_bad_file_of_edges_is_explained(command, tmp_path, capsys, content, message):
    (tmp_path / "edges.csv").write_text(content)
    assert command("--columns v w x --edges edges.csv")[0] == 1
    assert message in capsys.readouterr().err


def test_messages_name_flags(tmp_path, capsys):
    table().to_csv(tmp_path / "t.csv", index=False)
    flags = ["--out", str(tmp_path / "out"), "--copula", "--tails", "student"]
    assert main(["fit", str(tmp_path / "t.csv"), *flags]) == 1
    assert "--tails student does not go with --copula" in capsys.readouterr().err
    assert main(["check", str(tmp_path / "t.csv")]) == 0
    assert "ggmsel fit" in capsys.readouterr().out


def test_node_groups_and_the_command_reach_the_results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = chain_fit()
    monkeypatch.setattr(Model, "fit", lambda *_, **__: result)
    table().to_csv("t.csv", index=False)
    (tmp_path / "groups.csv").write_text("variable,group\na,kinase\np44/42,kinase\n")
    line = "fit t.csv --out out --min-size 0.1 --node-groups groups.csv --quiet"
    assert main(line.split()) == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert f"ggmsel {line.replace(' --out out', '')} --out out/repeat" in page
    assert "kinase" in page
    assert "probability_exceeds" in (tmp_path / "out" / "edges.csv").read_text("utf-8-sig")
