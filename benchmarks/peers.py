"""Call the R peers, each on one core."""

import functools
import hashlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

SCRIPT = Path(__file__).with_name("peers.R")
CACHE = Path(os.environ.get("GGMSEL_PEER_CACHE", Path(__file__).parent.parent / "out" / "peers"))
PACKAGES = "r-cran-bdgraph r-cran-huge r-cran-mclust r-cran-psych"


class PeerError(RuntimeError):
    """The peer refused the data or stopped."""


@functools.cache
def installed(package: str) -> bool:
    if shutil.which("Rscript") is None:
        return False
    check = ["Rscript", "-e", f"loadNamespace('{package}')"]
    return subprocess.run(check, capture_output=True).returncode == 0


def run(method: str, /, data: np.ndarray | None = None, seed: int = 0, **options: object) -> dict:
    """Run a peer now. Returns its results as arrays, and the "seconds" that its call took."""
    if shutil.which("Rscript") is None:
        raise SystemExit(
            f"This needs R. On Debian: apt-get install {PACKAGES} libopenblas0-pthread"
        )
    settings = [f"{name}={value}" for name, value in {"seed": seed, **options}.items()]
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        if data is not None:
            np.savetxt(Path(folder, "data.csv"), data, delimiter=",")
        command = ["Rscript", str(SCRIPT), method, folder, *settings]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | threads)
        if done.returncode:
            raise PeerError(done.stderr.strip())
        return {path.stem: np.loadtxt(path, delimiter=",") for path in Path(folder).glob("*.out")}


def cached(
    method: str, /, data: np.ndarray | None = None, seed: int = 0, **options: object
) -> dict:
    """Like `run` without the time, and kept under ``out/`` or in ``$GGMSEL_PEER_CACHE``."""
    digest = hashlib.sha256(repr((method, seed, sorted(options.items()))).encode())
    digest.update(b"" if data is None else np.ascontiguousarray(data).tobytes())
    path = CACHE / f"{method}-{digest.hexdigest()[:16]}.npz"
    if not path.exists():
        results = run(method, data, seed, **options)
        del results["seconds"]
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, **results)
    return dict(np.load(path))


def scaled(rows: np.ndarray) -> np.ndarray:
    """BDgraph and ssgraph neither centre nor scale, so they are handed standardised columns."""
    return (rows - rows.mean(axis=0)) / rows.std(axis=0, ddof=1)
