"""The memory guard's estimate beside the measured peak, for every model. Linux only.

Each case is a short fit in a new process that compiles afresh. Its peak is counted from the call
until the result is saved. The script fails if an estimate is below its peak.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import ggmsel
from benchmarks import common
from ggmsel.sampling.control import memory

SHORT = {"chains": 2, "warmup": 2, "draws": 4, "progress": False}
PANEL: dict[str, Any] = {"subject": "person", "time": "day"}
# The rows, the variables, the share of missing cells, and the options of the fit.
CASES: dict[str, tuple[int, int, float, dict[str, Any]]] = {
    "small": (200, 10, 0, {}),
    "collinear": (200, 10, 0, {}),
    "collinear mixture": (200, 10, 0.05, {"components": "dp"}),
    "long": (500_000, 20, 0, {}),
    "wide": (50, 800, 0, {}),
    "many draws": (200, 30, 0, {"draws": 4000}),
    "tails and gaps": (200_000, 20, 0.05, {"tails": "student"}),
    "copula": (200_000, 20, 0.05, {"copula": True}),
    "counts": (100_000, 20, 0.05, {"counts": True}),
    "collinear counts": (100_000, 20, 0.05, {"counts": True}),
    "factors": (100_000, 20, 0, {"factors": 3}),
    "people over time": (100_000, 20, 0.05, PANEL),
    "collinear panel": (40_000, 20, 0.05, PANEL | {"tails": "student"}),
    "random effects": (10_000, 20, 0, PANEL | {"random_effects": True, "draws": 64}),
    "1,000 levels": (20_000, 10, 0, {"covariates": ["site"]}),
    "linked groups": (100_000, 20, 0.05, {"groups": "arm", "tails": "student"}),
    "wide linked groups": (200, 300, 0, {"groups": "arm"}),
    "mixture": (20_000, 20, 0.05, {"components": "dp"}),
    "wide mixture": (200, 150, 0, {"components": 3}),
}


def _table(case: str) -> pd.DataFrame:
    rows, size, missing, options = CASES[case]
    rng, row = np.random.default_rng(0), np.arange(rows)
    values = rng.normal(size=(rows, size))
    values[:, 1:] += 0.5 * values[:, :-1]
    values += 100 * values[:, :1] * ("collinear" in case)  # compiles every extra move
    if "counts" in options:
        values = rng.poisson(np.exp(2 + values / values.std())).astype(float)
    values[rng.random(values.shape) < missing] = np.nan
    waves = {"collinear panel": 4, "random effects": 10}.get(case, 50)
    roles = {"person": row // waves, "day": row % waves, "arm": row % 4}
    roles["site"] = np.char.add("s", (row % 1000).astype(str))
    named = {name: x for name, x in roles.items() if repr(name) in repr(options)}
    return pd.DataFrame(values).add_prefix("x").assign(**named)


def _status(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def measure(case: str) -> dict[str, Any]:
    jax.config.update("jax_enable_compilation_cache", False)
    table, options = _table(case), CASES[case][-1]
    estimates: list[float] = []
    memory.require = lambda shape: estimates.append(shape.on_host() + shape.on_device())
    function: Any = ggmsel.fit_mixture if "components" in options else ggmsel.fit
    function = ggmsel.fit_groups if "groups" in options else function
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = _status("VmRSS")
    with tempfile.TemporaryDirectory() as folder:
        function(table, **SHORT | options).save(Path(folder, "fit.nc"))
    peak, estimate = _status("VmHWM") - before, max(estimates)
    sizes = {"peak (GB)": peak / 1e9, "estimate (GB)": estimate / 1e9, "ratio": estimate / peak}
    return {"case": case, "table": "{:,} x {:,}".format(*CASES[case]), **sizes}


def guard(options: argparse.Namespace) -> None:
    """The guard's estimate over the measured peak, which must be at least 1."""
    records = [common.apart(measure, x) for x in list(CASES)[: 2 if options.quick else None]]
    common.show(records)
    if low := [x["case"] for x in records if x["ratio"] < 1]:
        raise SystemExit(f"The estimate is below the peak for: {', '.join(low)}")


if __name__ == "__main__":
    common.main(__doc__, guard)
