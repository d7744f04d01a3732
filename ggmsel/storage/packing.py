"""Turn runs into a JSON header and named arrays, and back.

These names are the saved format: see docs/formats.md before changing one.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import jax
import numpy as np
from scipy import sparse

from ggmsel.__about__ import VERSION
from ggmsel.draws.climb import Climb
from ggmsel.draws.trace import SPARSE, Thinned, Trace
from ggmsel.sampling.control.plan import Plan
from ggmsel.sampling.control.run import Job, Run
from ggmsel.storage import archive
from ggmsel.storage.jobs import pack_job, unpack_job
from ggmsel.storage.migration import upgrade
from ggmsel.storage.names import Arrays, nested, under


def _named(chain: Any) -> dict[str, Any]:
    """A chain's arrays under the dotted names of their fields."""
    leaves = jax.tree.leaves_with_path(chain)
    return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}


def _restored(stored: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """A stored field of a chain, with a fresh chain's values for its padding and for any NaN."""
    array = np.array(fresh, stored.dtype)
    corner = tuple(map(slice, np.minimum(array.shape, stored.shape).astype(int)))
    array[corner] = np.where(np.isnan(stored[corner]), array[corner], stored[corner])
    return array


def pack_sparse(name: str, matrix: sparse.csr_array) -> Arrays:
    parts = {"values": matrix.data, "columns": matrix.indices, "row_starts": matrix.indptr}
    return nested(name, parts | {"shape": matrix.shape})


def unpack_sparse(name: str, arrays: Arrays) -> sparse.csr_array | None:
    if not (parts := under(name, arrays)):
        return None
    triple = parts["values"], parts["columns"], parts["row_starts"]
    return sparse.csr_array(triple, tuple(parts["shape"]))


def pack_thinned(store: Thinned) -> Arrays:
    arrays = {name: store[name] for name in store.names}
    for name in set(SPARSE) & set(arrays):
        arrays |= pack_sparse(name, arrays.pop(name))
    return arrays


def unpack_thinned(header: dict[str, Any], arrays: Arrays) -> Thinned:
    draws: dict[str, Any] = {name: values for name, values in arrays.items() if "." not in name}
    draws |= {name: x for name in SPARSE if (x := unpack_sparse(name, arrays)) is not None}
    return Thinned(header["limit"], header["stride"], draws)


def pack_run(run: Run) -> tuple[dict[str, Any], Arrays]:
    trace = run.trace
    header = {
        "moves": run.sampler.moves,
        "plan": asdict(run.plan),
        "iteration": run.iteration,
        "batch_size": trace.batch_size,
        "remarks": run.remarks,
    }
    states = _named(jax.tree.map(lambda *leaves: np.stack(leaves), *run.chains))
    arrays = {"keys": run.keys, "batches": np.array(trace.batches, np.float32)}
    arrays["climb"] = run.climb.history
    arrays |= nested("state", states) | nested("totals", trace.totals)
    for name, store in ("draws", trace.draws), ("imputed", trace.imputed):
        header[name] = {"limit": store.limit, "stride": store.stride}
        arrays |= nested(name, pack_thinned(store))
    return header, arrays


def unpack_run(job: Job, header: dict[str, Any], arrays: Arrays) -> Run:
    plan, states = Plan(**header["plan"]), under("state", arrays)
    if not states:  # a migration found them to be of no use
        return job.start()
    draws, imputed = (unpack_thinned(header[x], under(x, arrays)) for x in ("draws", "imputed"))
    trace = Trace(
        draws,
        imputed,
        length=max(header["iteration"] - plan.warmup, 0),
        totals=under("totals", arrays),
        batch_size=header["batch_size"],
        batches=list(arrays["batches"]),
    )
    fresh = job.start(tuple(header["moves"]))
    chains = []
    for index, chain in enumerate(fresh.chains):
        fields = [
            _restored(states[name][index], value) if name in states else value
            for name, value in _named(chain).items()
        ]
        chains.append(jax.tree.unflatten(jax.tree.structure(chain), fields))
    return Run(
        job,
        fresh.sampler,
        plan,
        arrays["keys"],
        chains,
        trace,
        header["iteration"],
        Climb(arrays["climb"]),
        header.get("remarks", {}),
    )


def write(
    path: archive.PathLike, kind: str, runs: Sequence[Run], groups: dict[str, Any], **extra: Any
) -> None:
    """Save the runs beside the ``groups`` for ArviZ; ``extra`` goes into the header."""
    headers = []
    arrays: Arrays = {}
    for number, run in enumerate(runs):
        (job_header, job_arrays), (run_header, run_arrays) = pack_job(run.job), pack_run(run)
        headers.append({"job": job_header, "run": run_header})
        arrays |= nested(f"run{number}", job_arrays | run_arrays)
    header = {"kind": kind, "written_by": VERSION, "runs": headers} | extra
    archive.write(path, header, arrays, groups)


def read(path: archive.PathLike) -> tuple[dict[str, Any], list[Run]]:
    header, arrays = archive.read(path)
    return header, unpack_runs(header, arrays)


def unpack_runs(header: dict[str, Any], arrays: Arrays) -> list[Run]:
    runs = []
    for number, saved in enumerate(header["runs"]):
        entry, own = upgrade(header["format_version"], saved, under(f"run{number}", arrays))
        runs.append(unpack_run(unpack_job(entry["job"], own), entry["run"], own))
    return runs
