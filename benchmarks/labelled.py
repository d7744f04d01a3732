"""Real tables whose rows have known classes, and how mclust and teigen divide them.

This needs the R packages mclust, teigen, MASS, mlbench, palmerpenguins, rrcov and sn.
"""

import hashlib
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import peers

SCRIPT = Path(__file__).with_name("clusters.R")
DEVELOPED_ON = (
    "iris", "crabs", "banknote", "wine27", "golub50", "olitos", "thyroid", "olive", "wdbc",
)  # fmt: skip
# No default may be chosen by its result on these. A table that has guided one moves to the above.
HELD_OUT = (
    "athletes", "biopsy", "ckd", "fish", "glass", "haemophilia", "penguins", "pima", "vehicle",
)  # fmt: skip
_IN_R = {"banknote", "thyroid", *HELD_OUT} - {"ckd"}
_IDENTIFIERS = ["patient", "ID"]


def _run(*arguments: object) -> None:
    subprocess.run(["Rscript", str(SCRIPT), *map(str, arguments)], check=True, capture_output=True)


def table(name: str, folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The rows and their classes, from an R package or from a file in the folder."""
    path = (peers.CACHE if name in _IN_R else folder) / f"{name}.csv"
    if name in _IN_R and not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        _run("table", name, path)
    frame = pd.read_csv(path).drop(columns=_IDENTIFIERS, errors="ignore")
    return frame.iloc[:, 1:].to_numpy(float), pd.factorize(frame.iloc[:, 0])[0]


def mclust(rows: np.ndarray, count: int | None = None) -> np.ndarray:
    """The labels of the best model by BIC, with ``count`` clusters or from one to nine."""
    options = {} if count is None else {"G": count}
    return peers.cached("mclust", peers.scaled(rows), **options)["labels"]


def teigen(rows: np.ndarray, count: int) -> np.ndarray:
    digest = hashlib.sha256(np.ascontiguousarray(rows).tobytes()).hexdigest()[:16]
    path = peers.CACHE / f"teigen-{digest}-{count}.txt"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "rows.csv"), peers.scaled(rows), delimiter=",")
            _run("teigen", Path(folder, "rows.csv"), path, count)
    return np.loadtxt(path)
