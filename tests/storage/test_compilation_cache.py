import os
import subprocess
import sys
from pathlib import Path

import pytest

from ggmsel.cli.cache import remove_broken_entries

SCRIPT = """
import jax
from ggmsel.cli.cache import keep_compiled_code

keep_compiled_code()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.jit(lambda x: x + 1)(1.0)
"""


@pytest.mark.slow
def test_an_entry_cut_short_is_compiled_and_kept_again(tmp_path):
    def run():
        variables = {x: y for x, y in os.environ.items() if x != "JAX_COMPILATION_CACHE_DIR"}
        variables["XDG_CACHE_HOME"] = str(tmp_path)
        command = [sys.executable, "-W", "error::UserWarning", "-c", SCRIPT]
        subprocess.run(command, env=variables, cwd=Path(__file__).parents[2], check=True)

    run()
    [entry] = (tmp_path / "ggmsel").glob("*lambda*-cache")
    whole = entry.read_bytes()
    remove_broken_entries(entry.parent)
    assert entry.read_bytes() == whole
    entry.write_bytes(whole[: len(whole) // 2])
    entry.with_name("empty-cache").touch()
    run()
    assert entry.stat().st_size > 0.9 * len(whole)
    assert not entry.with_name("empty-cache").exists()
