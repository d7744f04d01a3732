"""Time each placement of a fit against the CPU, and check that their answers agree.

Run `python -m benchmarks.gpu --device cuda` on a machine with a GPU. Without one, a second CPU
device stands in for it, which checks the answers and says nothing of the speed.
"""

import sys
from argparse import Namespace
from typing import Any

import jax
import numpy as np

import ggmsel
from benchmarks.common import fit, main, rms_gap, show, sparse_case, timed

_AGREEMENT = 0.05  # the RMS gap in edge probabilities, which rounding sends different ways
GAPS: list[float] = []


def latent_table(kind: str, rows: int, size: int) -> np.ndarray:
    """Answers on a scale of five points, or counts, from a sparse graph."""
    normals = sparse_case(size, rows)[0]
    if kind == "ranks":
        return np.digitize(normals, [-1.2, -0.4, 0.4, 1.2]).astype(float)
    return np.random.default_rng(0).poisson(np.exp(2 + normals))


def _beside_cpu(name: str, table: Any, elsewhere: dict[str, Any], **options: Any) -> dict[str, Any]:
    """The second of two fits is timed, so that compiling is left out."""
    found = []
    for where in {"device": jax.devices("cpu")[0]}, elsewhere:
        first = timed(fit, table, **options, **where)[1]
        found.append((*timed(fit, table, **options, **where), first))
    (expected, usual, _), (result, seconds, first) = found
    GAPS.append(rms_gap(expected.edge_probability, result.edge_probability))
    return {
        "fit": name,
        "ran on": result.settings["hardware"],
        "seconds": seconds,
        "with compiling": first,
        "over the CPU's": seconds / usual,
        "RMS gap": GAPS[-1],
    }


def placements(options: Namespace) -> None:
    """the approximation, split fits and whole chains"""
    card, quick = jax.devices()[-1 if options.device == "cpu" else 0], options.quick
    whole = {"device": card, "chain_method": "vectorized"}
    short = {"warmup": 16, "draws": 16} if quick else {"warmup": 64, "draws": 128}
    wide, rows, (size, chains) = (50, 500, (8, 32)) if quick else (2000, 50_000, (30, 512))
    records = [_beside_cpu("approximation", sparse_case(wide, 600)[0], whole, method="ep")]
    for kind, argument in ("ranks", "copula"), ("counts", "counts"):
        table, model = latent_table(kind, rows, size), {argument: True}
        records.append(_beside_cpu(kind, table, {"device": "split"}, **model, **short))
    table = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", size), 200)
    records.append(_beside_cpu(f"{chains} chains", table, whole, chains=chains, **short))
    show(records)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    main(__doc__, placements)
    sys.exit("The answers disagree." if max(GAPS) > _AGREEMENT else None)
