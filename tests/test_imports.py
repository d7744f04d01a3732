import runpy
import sys

import jax

from ggmsel.kernels.tools import loops


def test_a_later_jax_need_not_have_the_experimental_metadata(monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", (0, 13, 0))
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    assert runpy.run_path(loops.__file__)["fused"](abs, -1) == 1
