"""The scripts in `examples` find the graphs that made their tables."""

import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("optimised")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("autoregression", "Edges: [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]"),
        ("blackjax_nuts", "Edges: [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]"),
        ("probit", "Edges: [[0, 1], [1, 2], [2, 3]]"),
        (
            "random_effects",
            "Edges: [[0, 1], [1, 2], [2, 3], [3, 4]]\nSlope of the log odds on distance: -",
        ),
        ("smc_evidence", "The data favour the graph"),
        ("two_conditions", "Pairs that differ: [[0, 1]]"),
    ],
)
@pytest.mark.slow
def test_the_examples_run(name, expected, capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out
