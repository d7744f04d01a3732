"""Keep compiled code from one command to the next."""

import os
from contextlib import suppress
from pathlib import Path

import jax


def keep_compiled_code() -> None:
    """Cache compiled code for later runs, unless the user has told JAX where to."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ggmsel")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # without a home, each run compiles afresh
        return
    remove_broken_entries(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))


def remove_broken_entries(folder: Path) -> None:
    """JAX never replaces an entry that a kill or a full disk cut short, and warns of it for ever.

    Only entries that have changed since the last look are read.
    """
    with suppress(OSError, ImportError):
        from jax._src.compilation_cache import decompress_executable

        looked, looking = folder / "checked", folder / f"checking-{os.getpid()}"
        since = looked.stat().st_mtime_ns if looked.exists() else 0
        looking.touch()  # takes the time from the file system's own clock
        for entry in folder.glob("*-cache"):
            with suppress(FileNotFoundError):
                if entry.stat().st_mtime_ns < since:
                    continue
                content, whole = entry.read_bytes(), False
                with suppress(Exception):  # each compressor has its own
                    whole = bool(decompress_executable(content))
                if not whole:
                    entry.unlink()
        looking.replace(looked)
