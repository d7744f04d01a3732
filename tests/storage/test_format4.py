"""Whatever was saved in format 4 opens whole, and goes on."""

import json

import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.storage.format4_calls import MODELS, estimates
from tests.storage.released_calls import DATA
from tests.storage.test_format1 import assert_draws_are_kept

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_result_has_its_estimates_and_its_model(name):
    result = ggmsel.load(DATA / f"format4_{name}.nc")
    expected = json.loads((DATA / "format4.json").read_text())[name]
    np.testing.assert_allclose(estimates(result), expected, rtol=1e-5, atol=1e-7)
    assert result.model.terms == MODELS[name].terms
    assert result.summary()


@pytest.mark.slow
@pytest.mark.parametrize("name", [x for x in MODELS if "approximate" not in x])
def test_a_saved_result_goes_on(name, tmp_path):
    path = DATA / f"format4_{name}.nc"
    assert_draws_are_kept(path, unchecked(ggmsel.load(path).extend, 8), tmp_path)
