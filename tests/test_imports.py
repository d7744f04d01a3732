import runpy
import subprocess
import sys

import jax

from ggmsel.kernels.tools import loops


def test_a_later_jax_need_not_have_the_experimental_metadata(monkeypatch):
    monkeypatch.setattr(jax, "__version_info__", (0, 13, 0))
    monkeypatch.setitem(sys.modules, "jax.experimental.xla_metadata", None)
    assert runpy.run_path(loops.__file__)["fused"](abs, -1) == 1


def test_importing_leaves_out_the_slow_libraries():
    slow = {"blackjax", "matplotlib", "numpyro", "scipy.optimize", "scipy.stats", "sklearn"}
    program = "import sys, ggmsel; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "ggmsel" in loaded.stdout.split()
    assert slow.isdisjoint(loaded.stdout.split())
