"""Every allowed combination of parts, fitted to its own tables, whole and damaged.

There are some hundreds, and each compiles for a quarter of a minute. ``--quick`` takes the twelve
of the tests, which hold every allowed pair of parts. ``--only`` picks kinds of damage by name.
"""

import json
import os
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import ggmsel
from benchmarks.common import main, show
from ggmsel import parts
from tests.model.combinations import AGE, FACTOR, MODELS, OWN, PEOPLE, TIME

_PRIOR = ggmsel.Prior(slab_scale=0.25, inclusion=0.14)
_SHAPE = {"rows": 240, "variables": 10, "people": 24}
_RUN = {"chains": 1, "warmup": 250, "draws": 300}


def every_model() -> Iterator[ggmsel.Model]:
    graphs = parts.OneGraph(), parts.Linked("arm"), parts.Clusters(2)
    cells = parts.Gaussian(), parts.Student(), parts.Ranks(), parts.Counts()
    terms = [[], [AGE]], [[], [PEOPLE], [OWN]], [[], TIME[:1], TIME], [[], [FACTOR]]
    for graph, cell, *chosen in product(graphs, cells, *terms):
        try:
            yield ggmsel.Model(graph, cell, [term for own in chosen for term in own])
        except ValueError:
            continue


def _floors(table: pd.DataFrame) -> pd.DataFrame:
    """Four cells in ten lie at their column's lowest value."""
    return table.clip(lower=table.quantile(0.4, interpolation="lower"), axis=1)


def _gaps(table: pd.DataFrame) -> pd.DataFrame:
    """A tenth of the cells are missing, and a tenth of the rows are empty."""
    rng = np.random.default_rng(0)
    return table.mask((rng.random(table.shape) < 0.1) | (rng.random((len(table), 1)) < 0.1))


_DAMAGE = {
    "none": {},
    "floors": {"alter": _floors},
    "gaps and empty rows": {"alter": _gaps},
    "short series": {"people": _SHAPE["rows"] // 6},
}


def calibration(options: Namespace) -> None:
    """coverage of 90% intervals, and the false share at a false discovery rate of 0.05"""
    models = MODELS if options.quick else {repr(model): model for model in every_model()}
    records = []
    for (damage, changes), (name, model) in product(_DAMAGE.items(), models.items()):
        if options.only and damage not in options.only:
            continue
        if "people" in changes and "subject" not in model.arguments:
            continue
        try:
            found = replace(model, prior=_PRIOR).calibrate(10, seed=100, **_SHAPE | changes, **_RUN)
        except ggmsel.DataError as error:
            print(f"{name}, {damage}: refused. {error}", flush=True)
            continue
        records.append({"model": name, "damage": damage, **found})
        print(json.dumps(records[-1]), file=sys.stderr, flush=True)
    show(records)


_TIMED = """
import json, time, warnings, numpy as np, pandas as pd, ggmsel
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
rows = ggmsel.simulate.rows(ggmsel.simulate.precision("sparse", 10, density=0.2), 600, seed=rng)
rows, arm = pd.DataFrame(rows).add_prefix("x"), np.repeat([0, 1], 300)
panel = rows.assign(id=np.repeat(np.arange(30), 20), t=np.tile(np.arange(20), 30))
people = {"subject": "id", "time": "t"}
calls = {
    "plain": (ggmsel.fit, [rows], {}),
    "ranks": (ggmsel.fit, [rows], {"copula": True}),
    "tails and a factor": (ggmsel.fit, [rows], {"tails": "student", "factors": 1}),
    "counts": (ggmsel.fit, [rng.poisson(np.exp(2 + rows / rows.std()))], {"counts": True}),
    "panel": (ggmsel.fit, [panel], people),
    "random effects": (ggmsel.fit, [panel], people | {"random_effects": True}),
    "linked": (ggmsel.fit_groups, [rows, arm], {}),
    "mixture": (ggmsel.fit_mixture, [rows + 4 * arm[:, None], 2], {}),
}
where = getattr(ggmsel.driver, "Hardware", lambda: "auto")()
for name, (function, arguments, options) in calls.items():
    result = function(*arguments, **options, chains=1, warmup=50, draws=50, progress=False)
    [run], seconds = result._continuation.runs, []
    for _ in range(3):
        start = time.process_time()
        ggmsel.driver.extend([run], 512, where, False)
        seconds.append(time.process_time() - start)
    print(json.dumps([name, min(seconds) / 512]), flush=True)
"""


def iteration(options: Namespace) -> None:
    """the processor time of an iteration on 600 x 10, over that of the ``--release``"""
    if options.release is None:
        print("(skipped: needs --release)\n")
        return
    found = []
    for root in options.release, Path(__file__).parents[1]:
        environment = os.environ | {"PYTHONPATH": str(root)}
        output = subprocess.check_output([sys.executable, "-c", _TIMED], cwd=root, env=environment)
        found.append(dict(map(json.loads, output.splitlines())))
    show([{"model": x, "ms": 1000 * y, "ratio": y / found[0][x]} for x, y in found[1].items()])


if __name__ == "__main__":
    main(__doc__, calibration, iteration, one_core=True)
