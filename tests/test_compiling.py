import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from ggmsel import compiling

ONES = np.ones(3, np.float32)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GGMSEL_CACHE", str(tmp_path / "cache"))
    shared = jax.config.jax_compilation_cache_dir  # which would take the place of ours
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield tmp_path / "cache"
    jax.config.update("jax_compilation_cache_dir", shared)
    compilation_cache.reset_cache()


@pytest.fixture
def compilations(monkeypatch):
    calls, compile_ = [], compiling._compile
    monkeypatch.setattr(compiling, "_compile", lambda *x: calls.append(x) or compile_(*x))
    return calls


def add(number):
    """A new function each time, as in a new process."""
    return float(compiling.compiled_for(lambda x: {"sum": x + number}, ONES)(ONES)["sum"][0])


def test_a_program_is_compiled_once_and_told_from_others(folder, compilations):
    settings = dict(jax.config.values)
    assert [add(1), add(1), add(2), add(1)] == [2, 2, 3, 2]
    assert len(compilations) == len(list(folder.iterdir())) == 2
    assert jax.config.values == settings


def test_programs_that_read_different_arguments_are_told_apart(folder):
    for index in 0, 1:
        program = compiling.compiled_for(lambda *x, index=index: -x[index], ONES, ONES)
        assert program(ONES, 2 * ONES)[0] == -1 - index


def test_programs_that_differ_deep_in_a_constant_are_told_apart(folder):
    for place in 5000, 5001:
        constant = (np.arange(10_000) == place).astype(np.float32)
        program = compiling.compiled_for(lambda x, y=constant: jnp.argmax(x[0] * y), ONES)
        assert program(ONES) == place


@pytest.mark.parametrize("name", ["jax_optimization_level", "jax_disable_most_optimizations"])
def test_programs_compiled_with_different_effort_are_told_apart(folder, compilations, name):
    add(1)
    usual = jax.config.values[name]
    jax.config.update(name, not usual if isinstance(usual, bool) else "O1")
    try:
        add(1), add(1)
    finally:
        jax.config.update(name, usual)
    assert len(compilations) == 2


@pytest.mark.parametrize("damage", [lambda x: b"", lambda x: x[:-9], lambda x: x[:-9] + bytes(9)])
def test_a_damaged_entry_is_replaced(folder, compilations, damage):
    add(1)
    [entry] = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [add(1), add(1)] == [2, 2]
    assert len(compilations) == 2


def test_the_entries_unused_for_longest_make_room(folder, compilations, monkeypatch):
    add(1), add(2)
    for entry in folder.iterdir():
        os.utime(entry, (0, 0))
    monkeypatch.setattr(compiling, "MOST_BYTES", 2.5 * entry.stat().st_size)
    (folder / "notes.txt").touch()
    (folder / "mine.program").touch()
    os.utime(folder / "mine.program", (0, 0))
    add(1), add(3), add(1)
    assert len(compilations) == 3
    assert len(list(folder.glob("*.program"))) == 3
    assert (folder / "mine.program").exists()
    assert (folder / "notes.txt").exists()


def test_a_folder_that_cannot_be_used_costs_only_time(folder, monkeypatch):
    folder.touch()
    assert add(1) == 2
    monkeypatch.setenv("GGMSEL_CACHE", "off")
    assert compiling.cache_folder() is None


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs Unix permissions")
def test_a_folder_that_others_can_write_to_is_not_trusted(folder):
    assert compiling.cache_folder() == folder
    folder.chmod(0o777)
    assert compiling.cache_folder() is None


def test_an_option_that_xla_does_not_know_is_dropped(monkeypatch):
    monkeypatch.setattr(compiling, "compiler_options", lambda _: {"xla_no_such_option": True})
    assert add(1) == 2


SCRIPT = """
import sys
import jax.numpy as jnp, numpy as np
from ggmsel import compiling

if sys.argv[1] == "again":
    del compiling._compile
matrix = 4 * np.eye(3, dtype=np.float32)
assert compiling.compiled_for(jnp.linalg.cholesky, matrix)(matrix)[0, 0] == 2
"""


@pytest.mark.slow
def test_a_later_process_runs_a_kept_program_that_calls_lapack(tmp_path):
    unset = "JAX_COMPILATION_CACHE_DIR", "GGMSEL_CACHE"
    variables = {x: y for x, y in os.environ.items() if x not in unset}
    variables["XDG_CACHE_HOME"] = str(tmp_path)
    for turn in "first", "again":
        command = [sys.executable, "-c", SCRIPT, turn]
        subprocess.run(command, env=variables, cwd=Path(__file__).parents[1], check=True)
    assert len(list((tmp_path / "ggmsel").iterdir())) == 1
