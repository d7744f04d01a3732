import re
import shutil
import signal

import networkx as nx
import pandas as pd
import pytest

import ggmsel
from ggmsel.cli import main
from ggmsel.sampling.control.run import Run
from tests.fits import NAMES, chain_fit, table, two_groups

pytestmark = pytest.mark.filterwarnings("default")
SHORT = ["--warmup", "8", "--draws", "8"]


def command(name, frame, folder, *flags):
    frame.to_csv(folder / "table.csv", index=False)
    return main([name, str(folder / "table.csv"), "--out", str(folder / "out"), *flags])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    assert command("fit", table(300).assign(id="x", day=1), folder, "--exclude", "id,day") == 0
    return folder / "out"


def test_fit_writes_the_librarys_answer_with_names_as_text(results):
    edges = pd.read_csv(results / "edges.csv")
    assert list(edges["probability"]) == pytest.approx(chain_fit().edges()["probability"], abs=1e-4)
    assert {*edges["source"], *edges["target"]} == {"'=A1", *NAMES} - {"=A1"}
    assert list(ggmsel.load(results / "fit.nc").precision.columns) == NAMES
    assert nx.read_graphml(results / "network.graphml").number_of_edges() == 4
    assert "The chains converged" in (results / "summary.txt").read_text()
    assert (results / "network.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(results.iterdir())) == 10
    page = (results / "report.html").read_text()
    assert "<b>" not in page
    assert all(x.startswith(("data:", "#")) for x in re.findall(r'(?:src|href)="([^"]*)', page))


def test_results_are_replaced_only_when_asked(results, tmp_path, capsys):
    out = shutil.copytree(results, tmp_path / "out")
    for name in "imputed.csv", "notes.txt":
        (out / name).write_text("old")
    assert command("fit", table(), tmp_path, *SHORT) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (out / "fit.nc").read_bytes() == (results / "fit.nc").read_bytes()
    (out / "checkpoint.nc").write_text("damaged")
    flags = "--overwrite", "--covariance", "--n", "60"
    assert command("fit", table().cov(), tmp_path, *SHORT, *flags) == 0
    assert "warning: The chains have not converged" in capsys.readouterr().err
    assert 'class="failed"' in (out / "report.html").read_text()
    assert not (out / "imputed.csv").exists()
    assert (out / "notes.txt").read_text() == "old"
    assert main(["fit", str(out / "edges.csv"), "--out", str(out), "--overwrite"]) == 1
    assert "itself" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("frame", "flags", "named"),
    [
        (table().assign(a=1), [], "'a'"),
        (table().assign(who="x"), [], "--exclude"),
        (table(), ["--columns", "a", "b"], "'b'"),
        (table(), ["--chains", "0"], "chains"),
        (table(), ["--n", "5"], "--covariance"),
        (table().corr(), [], "--covariance"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(frame, flags, named, tmp_path, capsys):
    assert command("fit", frame, tmp_path, *flags) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert named in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", [["--fdr", "2"], ["--components", "few"], ["--draws"]])
def test_a_bad_flag_is_one_line(flags, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["mixture", "table.csv", "--out", "out", *flags])
    [line] = capsys.readouterr().err.splitlines()
    assert flags[0] in line


def test_the_same_command_resumes_after_ctrl_c(results, tmp_path, monkeypatch):
    advance, starts = Run.advance, []

    def interrupting(run, *rest):
        starts.append(run.iteration)
        if len(starts) == 8:
            signal.raise_signal(signal.SIGINT)
        return advance(run, *rest)

    monkeypatch.setattr(Run, "advance", interrupting)
    assert [command("fit", table(300), tmp_path) for _ in range(2)] == [130, 0]
    assert starts == sorted(set(starts))
    assert (tmp_path / "out/edges.csv").read_text() == (results / "edges.csv").read_text()


@pytest.mark.slow
def test_known_groups(tmp_path):
    frame = table(120).assign(arm=["=treated", "contrôle"] * 60)
    assert command("fit", frame, tmp_path, "--groups", "arm", *SHORT) == 0
    assert set(pd.read_csv(tmp_path / "out/edges.csv")["group"]) == {"'=treated", "contrôle"}
    assert len(pd.read_csv(tmp_path / "out/differences.csv")) == 10


@pytest.mark.slow
def test_a_mixture(tmp_path):
    frame, truth = two_groups(gaps=True)
    flags = "--max-clusters", "6", "--chains", "2", "--draws", "100"
    assert command("mixture", frame, tmp_path, *flags) == 0
    assert list(pd.read_csv(tmp_path / "out/clusters.csv")["cluster"]) == list(truth)
    assert len(pd.read_csv(tmp_path / "out/imputed.csv")) == 2
    graph = nx.read_graphml(tmp_path / "out/network.graphml")
    assert graph.number_of_edges() == pd.read_csv(tmp_path / "out/edges.csv")["selected"].sum()


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
def test_the_approximation_leaves_an_exact_runs_checkpoint(flags, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/checkpoint.nc").write_text("hours of draws")
    assert command("fit", table(), tmp_path, "--method", "ep", "--draws", "32", *flags) == 0
    assert (tmp_path / "out/checkpoint.nc").read_text() == "hours of draws"


@pytest.mark.parametrize("over_results", [False, True])
def test_overwriting_removes_no_file_of_the_users(over_results, results, tmp_path, capsys):
    out = tmp_path / "out"
    shutil.copytree(results, out) if over_results else out.mkdir()
    (out / ".writing-my_notes").mkdir()
    own = ["checkpoint.nc", "effects.csv", "clusters.csv", ".writing-my_notes/draft.txt"]
    own += [] if over_results else ["edges.csv", "edges.1.csv"]
    for name in own:
        (out / name).write_text(f"my {name}")
    assert command("fit", table(), tmp_path, *SHORT, "--overwrite") == 0
    moved = {"checkpoint.nc": "checkpoint.1.nc", "edges.csv": "edges.2.csv"}
    assert all((out / moved.get(x, x)).read_text() == f"my {x}" for x in own)
    assert "has been kept as checkpoint.1.nc" in capsys.readouterr().err
    assert (out / "edges.csv").read_text().startswith("source")


def test_no_input_is_replaced(results, tmp_path, capsys):
    out = shutil.copytree(results, tmp_path / "out")
    assert command("fit", table(), tmp_path, "--edges", str(out / "edges.csv"), "--overwrite") == 1
    assert "itself" in capsys.readouterr().err


def test_the_fit_is_on_the_disk_before_it_is_checked(tmp_path, monkeypatch):
    found = []

    def notices(_):
        found.append(ggmsel.load(tmp_path / "out/fit.nc").settings["method"])
        raise KeyboardInterrupt

    monkeypatch.setattr(ggmsel.Fit, "_notices", notices)
    assert command("fit", table(), tmp_path, "--method", "ep", "--draws", "32") == 130
    assert found == ["ep"]
