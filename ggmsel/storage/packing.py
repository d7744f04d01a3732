"""Turn a job and its run into a JSON header and named arrays, and back.

These names are the saved format: see docs/formats.md before changing one.
"""

import json
from collections.abc import Hashable
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import sparse

from ggmsel.models import Beta, EdgeInclusions, EdgeScales, GraphPrior, InverseGamma
from ggmsel.sampling.data import Data
from ggmsel.sampling.job import Job
from ggmsel.sampling.run import Plan, Run
from ggmsel.sampling.settings import MixtureSettings, SingleSettings
from ggmsel.sampling.trace import Thinned, Trace
from ggmsel.storage.archive import digest

Arrays = dict[str, np.ndarray]

_FAMILIES = {
    "inverse gamma": InverseGamma,
    "beta": Beta,
    "inverse gamma per edge": EdgeScales,
    "beta per edge": EdgeInclusions,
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
    data, names = job.data, {family: name for name, family in _FAMILIES.items()}
    prior = job.prior._asdict()
    header = {
        "model": "graph" if isinstance(job.settings, SingleSettings) else "mixture",
        "settings": asdict(job.settings),
        "labels": [_plain(label) for label in data.labels],
        "rows": data.rows,
        "copula": data.copula,
        "prior": {name: names.get(type(spec), "fixed") for name, spec in prior.items()},
    }
    arrays = {
        "values": data.values,
        "covariance": data.covariance,
        "start_labels": job.start_labels,
        "row_labels": np.frombuffer(json.dumps(data.row_labels).encode(), np.uint8),
    }
    return header, nested("data", arrays) | nested("prior", prior)


def fingerprint(job: Job) -> str:
    header, arrays = pack_job(job)
    return digest(json.dumps(header), arrays)


def unpack_job(header: dict[str, Any], arrays: Arrays) -> Job:
    stored, parameters = under("data", arrays), under("prior", arrays)
    data = Data(
        labels=tuple(map(_label, header["labels"])),
        rows=header["rows"],
        values=stored.get("values"),
        row_labels=tuple(json.loads(stored["row_labels"].tobytes())),
        covariance=stored.get("covariance"),
        copula=header["copula"],
    )
    specs: dict[str, Any] = {
        name: parameters[name] if family == "fixed" else _FAMILIES[family](*parameters[name])
        for name, family in header["prior"].items()
    }
    kind = SingleSettings if header["model"] == "graph" else MixtureSettings
    return Job(data, GraphPrior(**specs), kind(**header["settings"]), stored.get("start_labels"))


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
    states = {name: np.stack([chain[name] for chain in run.chains]) for name in run.chains[0]}
    arrays = {"keys": run.keys, "batches": np.array(trace.batches, np.float32)}
    arrays |= nested("state", states) | nested("totals", trace.totals)
    for name, store in ("draws", trace.draws), ("imputed", trace.imputed):
        header[name] = {"limit": store.limit, "stride": store.stride}
        arrays |= nested(name, _pack_thinned(store))
    return header, arrays


def unpack_run(job: Job, header: dict[str, Any], arrays: Arrays) -> Run:
    plan, count, states = Plan(**header["plan"]), job.settings.chains, under("state", arrays)
    draws, imputed = (_unpack_thinned(header[x], under(x, arrays)) for x in ("draws", "imputed"))
    trace = Trace(
        draws,
        imputed,
        length=max(header["iteration"] - plan.warmup, 0),
        totals=under("totals", arrays),
        batch_size=header["batch_size"],
        batches=list(arrays["batches"]),
    )
    chains = [{name: np.asarray(x[index]) for name, x in states.items()} for index in range(count)]
    sampler = job.sampler(tuple(header["moves"]))
    return Run(sampler, job.inputs, plan, arrays["keys"], chains, trace, header["iteration"])


def pack(parts: list[tuple[Job, Run]]) -> tuple[list[Any], Arrays]:
    headers = []
    arrays: Arrays = {}
    for number, (job, run) in enumerate(parts):
        (job_header, job_arrays), (run_header, run_arrays) = pack_job(job), pack_run(run)
        headers.append({"job": job_header, "run": run_header})
        arrays |= nested(f"run{number}", job_arrays | run_arrays)
    return headers, arrays


def unpack(headers: list[Any], arrays: Arrays) -> list[tuple[Job, Run]]:
    parts = []
    for number, header in enumerate(headers):
        own = under(f"run{number}", arrays)
        job = unpack_job(header["job"], own)
        parts.append((job, unpack_run(job, header["run"], own)))
    return parts
