"""A proposal is the command's, and advice names nothing that is refused."""

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel import Model
from ggmsel.cli import main
from ggmsel.parts import (
    Clusters,
    Counts,
    Covariates,
    Exclude,
    Factors,
    Lags,
    Linked,
    People,
    Ranks,
    Student,
    Trend,
)
from ggmsel.results.assumptions import Residuals
from ggmsel.rows.pilot import rough_residuals
from tests.fits import chain_fit, reader, table, unchecked

pytestmark = pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")


def diary(cells):
    """Twelve people in two arms, whose six variables rise over fifty days."""
    rng = np.random.default_rng(0)
    person, day = np.indices((12, 50)).reshape(2, -1)
    latent = rng.normal(size=(600, 6)) + rng.normal(size=(12, 6))[person] + day[:, None] / 25
    frame = pd.DataFrame(cells(latent, rng)).add_prefix("item")
    arm, notes = np.where(person < 6, "drug", "placebo"), [f"note {x}" for x in range(600)]
    return frame.assign(id=[f"p{x}" for x in person], day=day, arm=arm, comment=notes)


def answers(latent, _):
    return np.digitize(latent, [-0.5, 0.5, 1.5, 2.5])


def reads(latent, rng):
    latent = latent * [1, -1, 1, -1, 1, -1] + rng.normal(size=(600, 1))
    return rng.poisson(np.exp(3 + latent))


@pytest.mark.parametrize(("cells", "part"), [(answers, Ranks()), (reads, Counts())])
def test_propose_and_check_give_the_same_model(cells, part, tmp_path, capsys):
    frame = diary(cells)
    model = ggmsel.propose(frame)
    terms = [People("id"), Lags("day"), Trend(), Exclude("comment")]
    assert model == Model(Linked("arm"), part, terms)
    assert "trend=True: some means change" in str(model)
    assert "--" not in str(model)
    frame.to_csv(tmp_path / "diary.csv", index=False)
    assert main(["check", str(tmp_path / "diary.csv")]) == 0
    assert repr(model) in capsys.readouterr().out


def test_propose_keeps_what_it_is_told():
    frame = diary(answers).rename(columns={"id": "q1", "day": "q2"})
    model = ggmsel.propose(frame, subject="q1", time="q2", groups=None, tails="student", factors=1)
    assert model.cells == Student()
    assert {People("q1"), Lags("q2"), Factors(1)} <= set(model.terms)
    assert not isinstance(model.graphs, Linked)
    clustered = ggmsel.propose(frame.iloc[:, :6], components=2)
    assert clustered == Model(Clusters(2), Ranks())
    with pytest.raises(ggmsel.DataError, match="no column 'who'"):
        ggmsel.propose(frame, subject="who")


def test_a_proposed_model_fits_the_table_as_it_stands():
    frame = table(300).assign(barcode=[f"cell {x}" for x in range(300)])
    fit = unchecked(ggmsel.propose(frame).fit, frame)
    assert fit.edges().equals(chain_fit().edges())
    assert fit.model.terms == (Exclude("barcode"),)
    assert fit.advice() is None
    assert fit.predict(frame.head(3)).equals(frame.head(3))


@pytest.mark.parametrize(
    "first",
    [
        Model(),
        Model(Clusters(2)),
        Model(Clusters(range(1, 3))),
        Model(Clusters(2, "paper")),
        Model(Clusters(2, transform=True)),
        Model(terms=[People("id"), Lags("day"), Covariates("day")]),
        Model(Linked("arm", "shared"), terms=[People("id")]),
    ],
    ids=repr,
)
def test_advice_on_a_table_with_every_fault_ends_and_never_returns(first):
    """Least squares stands in for the chains, so no remedy ever seems to have worked."""
    frame = diary(lambda x, rng: np.exp(x + rng.standard_t(2, (600, 1)).clip(-9, 9)))
    visited, model = [], first
    while model is not None:
        assert model not in visited
        visited.append(model)
        of_rows = {x: y for x, y in model.arguments.items() if x not in model.graphs.arguments}
        roles = [x for x, y in [("id", "subject"), ("day", "time")] if y in of_rows]
        data = reader(**of_rows).of_table(frame[[*frame.columns[:6], *roles]])
        residuals = Residuals(data, rough_residuals(data), None, model.graphs.arguments)
        failed = [(x.change, str(x)) for x in residuals.check(1.0) if x.change and not x.passed]
        model = model._after(failed + [({"random_effects": True}, "People differ.")] * bool(roles))
    assert len(visited) <= 4
    assert (len(visited) == 1) == (
        first.graphs in (Clusters(2, "paper"), Clusters(2, transform=True))
    )
