"""Whatever was saved in format 3 opens whole and goes on."""

import json

import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.storage.format3_calls import CALLS, summaries
from tests.storage.released_calls import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", CALLS)
def test_a_saved_result_opens(name):
    expected = json.loads((DATA / "format3.json").read_text())[name]
    result = ggmsel.load(DATA / f"format3_{name}.nc")
    assert np.allclose(summaries(result), expected)
    assert result.summary()


@pytest.mark.slow
def test_a_saved_approximation_starts_exact_chains():
    result = ggmsel.load(DATA / "format3_approximation.nc")
    exact = unchecked(result.extend, 500)
    assert np.allclose(exact.partial_correlation, result.partial_correlation, atol=0.1)
