"""What `ggmsel.plan` costs beside a default fit."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import ggmsel
from benchmarks import common

SIZES = [50, 100, 300, 1000, 3000]


def _with_processor_seconds(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def cost(options: argparse.Namespace) -> None:
    """Twenty replicates of five sizes at p = 20, in the processor time of default fits.

    The first call of each includes whatever compiling no cache spares it.
    """
    records = []
    for seed in range(2 if options.quick else 4):
        fit, fitting = _with_processor_seconds(common.fit, common.sparse_case(20, 300, seed)[0])
        planning = _with_processor_seconds(ggmsel.plan, fit, SIZES)[1]
        times = {"fit, s": fitting, "plan, s": planning, "plan / fit": planning / fitting}
        records.append({"table": seed + 1, "call": "later" if seed else "first"} | times)
    common.show(records)


if __name__ == "__main__":
    common.main(__doc__, cost)
