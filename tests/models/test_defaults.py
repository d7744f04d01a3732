import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import ggmsel
from ggmsel.models import EdgeScales
from ggmsel.prior import resolve

SLAB = {"slab_scale": dist.InverseGamma(2.0, np.float32(0.8)), "shared_slab_scale": True}
INCLUSION = {"inclusion": dist.Beta(1.0, 1 + 6 / 16)}


@pytest.mark.parametrize("fields", [SLAB, INCLUSION, SLAB | INCLUSION])
def test_writing_out_a_default_gives_the_default_model(fields):
    stated, default = (resolve(x, range(4), "hubs") for x in (ggmsel.Prior(**fields), None))
    assert jax.tree.flatten(stated) == jax.tree.flatten(default)


def test_a_slab_scale_that_is_not_shared_belongs_to_each_edge():
    prior = resolve(ggmsel.Prior(SLAB["slab_scale"]), range(4), "hubs")
    assert isinstance(prior.slab_scale, EdgeScales)
