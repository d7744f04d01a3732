"""Whether the default fit of a real study converges, with the call that its owner would make.

Each fit has a new process, one core and a budget of two minutes that includes compiling. ``--only``
picks studies by name, and ``--quick`` takes one seed instead of two.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import ggmsel
from benchmarks.common import main, peak_gigabytes, show

_BUDGET = 120


class Study(NamedTuple):
    file: str
    call: str = "fit"
    drop: tuple[str, ...] = ()
    options: dict = {}  # noqa: RUF012

    def table(self, folder: Path) -> pd.DataFrame:
        """A diary keeps the first entry of each occasion."""
        table = pd.read_csv(folder / f"{self.file}.csv").drop(columns=list(self.drop))
        if self.file == "esm_fried2021":
            table = table.drop_duplicates(_OCCASION)[_OCCASION + _MOODS]
        return table


_OCCASION = ["subj_id", "dayvar", "beepvar"]
_MOODS = ["Relax", "Irritable", "Worry", "Nervous", "Future", "Anhedonia", "Tired", "Alone"]
_RANKS, _COUNTS = {"copula": True}, {"counts": True}
STUDIES = {
    "wdbc": Study("wdbc", drop=("ID", "Diagnosis")),
    "satellite": Study("satellite"),
    "dream4": Study("dream4_1"),
    "sachs": Study("sachs", options=_RANKS),
    "bfi": Study("bfi", drop=("gender", "education", "age"), options=_RANKS),
    "wenchuan": Study("wenchuan", options=_RANKS),
    "autism": Study("autism", drop=("Type of Housing", "Type of work"), options=_RANKS),
    "adhd groups": Study("adhd", "fit_groups", options=_RANKS | {"groups": "group"}),
    "wdbc groups": Study("wdbc", "fit_groups", ("ID",), {"groups": "Diagnosis"}),
    "resting": Study("resting", options={"time": "scan"}),
    "anxiety panel": Study(
        "sai_panel", drop=("study",), options=_RANKS | {"subject": "person", "time": "wave"}
    ),
    "diary": Study("esm_fried2021", options=_RANKS | {"subject": "subj_id", "time": _OCCASION[1:]}),
    "oaks": Study(
        "oaks",
        drop=("branch", "orientation", "distTOground", "pmInfection"),
        options=_COUNTS
        | {"covariates": ["tree"], "depth": {"offset_bacteria": "b_*", "offset_fungi": "*"}},
    ),
    "amgut": Study("amgut", drop=("dim_0",), options=_COUNTS),
    "golub clusters": Study("golub50", "fit_mixture", ("patient", "subtype")),
    "olive clusters": Study("olive", "fit_mixture", ("label",)),
    "crabs clusters": Study("crabs", "fit_mixture", ("label",), {"components": 4}),
    "wdbc clusters": Study("wdbc", "fit_mixture", ("ID", "Diagnosis"), {"components": 2}),
}


def measure(name: str, folder: str, seed: str) -> None:
    """Print one fit's record. It uses only what every release has."""
    warnings.simplefilter("ignore")
    study, start = STUDIES[name], time.perf_counter()
    result = getattr(ggmsel, study.call)(
        study.table(Path(folder)),
        **study.options,
        seed=int(seed),
        time_budget=_BUDGET,
        progress=False,
    )
    record = {"seconds": time.perf_counter() - start, "converged": result.converged}
    failed = result.diagnostics.query("not passed")
    record |= {"draws": result.settings["draws"], "GB": peak_gigabytes()}
    record["failed"] = "; ".join(f"{x.check} {x.value:.3g}" for x in failed[:4].itertuples())
    print(json.dumps(record))


def _apart(root: Path, *arguments: object) -> dict:
    """The benchmark is this checkout's, and the package is that of ``root``."""
    code = (
        f"import sys, ggmsel; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); "
        "from benchmarks.convergence import measure; measure(*sys.argv[1:])"
    )
    environment = os.environ | {"PYTHONPATH": str(root), "GGMSEL_CACHE": "off"}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return json.loads(subprocess.check_output(command, cwd=root, env=environment))


def studies(options: Namespace) -> None:
    """default fits; with ``--release``, also its time on the studies where it converges"""
    if options.data is None:
        print("(skipped: needs --data)\n")
        return
    records = []
    for name in options.only or STUDIES:
        for seed in range(1 if options.quick else 2):
            arguments = name, options.data.resolve(), seed
            record = {"study": name, "seed": seed} | _apart(Path(__file__).parents[1], *arguments)
            if options.release is not None:
                old = _apart(options.release, *arguments)
                record["release's seconds"] = old["seconds"] if old["converged"] else float("nan")
            records.append(record)
            print(json.dumps(record), file=sys.stderr, flush=True)
    show(records)


def advice(options: Namespace) -> None:
    """the models that `advice` leads to from each study's own, after short fits"""
    for name in (options.only or STUDIES) if options.data else ():
        study, short = STUDIES[name], {"chains": 1, "warmup": 150, "draws": 150, "progress": False}
        table = study.table(options.data)
        result = getattr(ggmsel, study.call)(table, **study.options, **short)
        visited = [result.model]
        while (model := result.advice()) is not None and model not in visited:
            visited.append(model)
            result = model.fit(table, **short)
        ending = "ends" if model is None else "RETURNS"
        print(f"{name}: {ending} after {len(visited) - 1} steps", *map(repr, visited), sep="\n  ")
        sys.stdout.flush()


if __name__ == "__main__":
    main(__doc__, studies, advice, one_core=True)
