"""Turn a job and its run into a JSON header and named arrays, and back.

These names are the saved format: see docs/formats.md before changing one.
"""

import json
from collections.abc import Hashable, Sequence
from dataclasses import asdict
from typing import Any

import jax
import numpy as np
from scipy import sparse

from ggmsel.__about__ import VERSION
from ggmsel.draws.trace import Thinned, Trace
from ggmsel.sampling.data import Data
from ggmsel.sampling.job import Job
from ggmsel.sampling.mixture import MixtureJob
from ggmsel.sampling.run import Plan, Run
from ggmsel.sampling.settings import MixtureSettings, SingleSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.storage import archive
from ggmsel.storage.migration import from_version_1
from ggmsel.storage.priors import pack_prior, unpack_prior

Arrays = dict[str, np.ndarray]

_MODELS: dict[str, tuple[Any, Any]] = {
    SingleJob.model: (SingleJob, SingleSettings),
    MixtureJob.model: (MixtureJob, MixtureSettings),
}


def nested(prefix: str, arrays: Any) -> Arrays:
    return {f"{prefix}.{name}": np.asarray(x) for name, x in arrays.items() if x is not None}


def under(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name.removeprefix(start): x for name, x in arrays.items() if name.startswith(start)}


def _plain(label: Hashable) -> Any:
    """Text, numbers and tuples of them survive as they are; any other label becomes text."""
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    if isinstance(label, np.number | np.bool_):
        return label.item()
    return label if isinstance(label, str | int | float) else str(label)


def _label(value: Any) -> Hashable:
    return tuple(map(_label, value)) if isinstance(value, list) else value


def pack_job(job: Job) -> tuple[dict[str, Any], Arrays]:
    data, (families, parameters) = job.data, pack_prior(job.prior)
    header = {
        "model": job.model,
        "settings": asdict(job.settings),
        "labels": [_plain(label) for label in data.labels],
        "rows": data.rows,
        "copula": data.copula,
        "prior": families,
    }
    arrays = {
        "values": data.values,
        "covariance": data.covariance,
        "start_labels": data.start_labels,
        "row_labels": np.frombuffer(json.dumps(data.row_labels).encode(), np.uint8),
    }
    return header, nested("data", arrays) | nested("prior", parameters)


def fingerprint(job: Job) -> str:
    header, arrays = pack_job(job)
    return archive.digest(json.dumps(header), arrays)


def unpack_job(header: dict[str, Any], arrays: Arrays) -> Job:
    stored = under("data", arrays)
    data = Data(
        labels=tuple(map(_label, header["labels"])),
        rows=header["rows"],
        values=stored.get("values"),
        row_labels=tuple(json.loads(stored["row_labels"].tobytes())),
        covariance=stored.get("covariance"),
        copula=header["copula"],
        start_labels=stored.get("start_labels"),
    )
    kind, settings = _MODELS[header["model"]]
    prior = unpack_prior(header["prior"], under("prior", arrays))
    return kind(data, prior, settings(**header["settings"]))


def _named(chain: Any) -> dict[str, Any]:
    """A chain's arrays under the dotted names of their fields."""
    leaves = jax.tree.leaves_with_path(chain)
    return {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}


def _pack_thinned(store: Thinned) -> Arrays:
    arrays = {name: store[name] for name in store.names}
    if (matrix := arrays.pop("correlation", None)) is not None:
        parts = {"values": matrix.data, "columns": matrix.indices, "row_starts": matrix.indptr}
        arrays |= nested("correlation", parts | {"shape": matrix.shape})
    return arrays


def _unpack_thinned(header: dict[str, Any], arrays: Arrays) -> Thinned:
    draws: dict[str, Any] = {name: values for name, values in arrays.items() if "." not in name}
    if parts := under("correlation", arrays):
        triple = parts["values"], parts["columns"], parts["row_starts"]
        draws["correlation"] = sparse.csr_array(triple, tuple(parts["shape"]))
    return Thinned(header["limit"], header["stride"], draws)


def pack_run(run: Run) -> tuple[dict[str, Any], Arrays]:
    trace = run.trace
    header = {
        "moves": run.sampler.moves,
        "plan": asdict(run.plan),
        "iteration": run.iteration,
        "batch_size": trace.batch_size,
    }
    states = _named(jax.tree.map(lambda *leaves: np.stack(leaves), *run.chains))
    arrays = {"keys": run.keys, "batches": np.array(trace.batches, np.float32)}
    arrays |= nested("state", states) | nested("totals", trace.totals)
    for name, store in ("draws", trace.draws), ("imputed", trace.imputed):
        header[name] = {"limit": store.limit, "stride": store.stride}
        arrays |= nested(name, _pack_thinned(store))
    return header, arrays


def unpack_run(job: Job, header: dict[str, Any], arrays: Arrays) -> Run:
    plan, states = Plan(**header["plan"]), under("state", arrays)
    draws, imputed = (_unpack_thinned(header[x], under(x, arrays)) for x in ("draws", "imputed"))
    trace = Trace(
        draws,
        imputed,
        length=max(header["iteration"] - plan.warmup, 0),
        totals=under("totals", arrays),
        batch_size=header["batch_size"],
        batches=list(arrays["batches"]),
    )
    fresh = job.start(tuple(header["moves"]))
    structure, names = jax.tree.structure(fresh.chains[0]), _named(fresh.chains[0])
    chains = [
        jax.tree.unflatten(structure, [np.asarray(states[name][index]) for name in names])
        for index in range(len(fresh.chains))
    ]
    return Run(job, fresh.sampler, plan, arrays["keys"], chains, trace, header["iteration"])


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
    runs = []
    for number, entry in enumerate(header["runs"]):
        own = under(f"run{number}", arrays)
        if header["format_version"] == 1:
            own = from_version_1(entry, own)
        runs.append(unpack_run(unpack_job(entry["job"], own), entry["run"], own))
    return header, runs
