"""Turn a job into a JSON header and named arrays, and back.

These names are the saved format: see docs/formats.md before changing one.
"""

import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ggmsel.errors import DataError
from ggmsel.models.rows import DEFAULT_LAGS, ONLY_LARGE_LAGS
from ggmsel.rows.data import Data
from ggmsel.rows.parts import REGISTRY, Part
from ggmsel.sampling.control.run import Job
from ggmsel.sampling.control.settings import SingleSettings
from ggmsel.sampling.linked import LinkedJob, LinkedSettings
from ggmsel.sampling.mixture.job import MixtureJob
from ggmsel.sampling.mixture.settings import MixtureSettings
from ggmsel.sampling.single import SingleJob
from ggmsel.storage import archive
from ggmsel.storage.names import Arrays, nested, under
from ggmsel.storage.priors import pack_prior, unpack_prior
from ggmsel.tables.counts import Depths
from ggmsel.tables.study import Covariate, Study, Timing
from ggmsel.tables.study.labels import number_form

_STUDY_FIELDS = "covariates", "subject", "people", "time", "longest_step", "people_model", "timing"
_STUDY_ARRAYS = "columns", "person", "times"
_MODELS: dict[str, tuple[Any, Any]] = {
    SingleJob.model: (SingleJob, SingleSettings),
    LinkedJob.model: (LinkedJob, LinkedSettings),
    MixtureJob.model: (MixtureJob, MixtureSettings),
}


def _plain(label: Hashable) -> Any:
    """Text, numbers and tuples of them survive as they are; any other label becomes text."""
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    if isinstance(label, np.number | np.bool_):
        return label.item()
    return label if isinstance(label, str | int | float) else str(label)


def _label(value: Any) -> Hashable:
    return tuple(map(_label, value)) if isinstance(value, list) else value


def _pack_data(data: Data) -> tuple[dict[str, Any], Arrays]:
    header = {
        "labels": [_plain(label) for label in data.labels],
        "rows": data.rows,
        "margin": data.margin_name,
        "student": data.student,
        "factors": data.factors,
        "study": {x: getattr(data.study, x) for x in _STUDY_FIELDS},
    }
    header |= {"grouped_by": data.grouped_by} if data.grouped_by else {}
    header |= {"excluded": data.excluded} if data.excluded else {}
    if data.study.time:
        header["lag_prior"] = data.lag_choice._asdict()
    if data.outside_terms:
        header["terms"] = {type(term).__name__: asdict(term) for term in data.outside_terms}
    arrays = {
        "values": data.values,
        "covariance": data.covariance,
        "start_labels": data.start_labels,
        "curvature": data.curvature,
        "row_labels": np.frombuffer(json.dumps(data.row_labels).encode(), np.uint8),
    }
    if data.centred:
        header["centred"] = True
    if data.depths is not None:
        header["depths"] = data.depths.names
        arrays |= nested("depths", {"sets": data.depths.sets, "given": data.depths.given})
    if not data.study.is_blank:
        arrays |= nested("study", {x: getattr(data.study, x) for x in _STUDY_ARRAYS})
    return header, nested("data", arrays)


def pack_job(job: Job) -> tuple[dict[str, Any], Arrays]:
    families, parameters = pack_prior(job.prior)
    header = {"model": job.model, "settings": asdict(job.settings), "prior": families}
    arrays = nested("prior", parameters)
    if not isinstance(job, LinkedJob):
        own_header, own = _pack_data(job.data)
        return header | own_header, arrays | own
    packed = {name: _pack_data(data) for name, data in job.groups.items()}
    for number, (_, own) in enumerate(packed.values()):
        arrays |= nested(f"group{number}", own)
    return header | {"groups": [{"name": name} | x for name, (x, _) in packed.items()]}, arrays


def fingerprint(job: Job) -> str:
    """A digest of all that decides the draws, which the spelling of a label does not."""
    header, arrays = pack_job(job)
    header["settings"].pop("small_departures", None)  # an older file keeps its prior without them
    for table in header.get("groups", [header]):
        study = table["study"]  # an older file keeps its own default model of the people
        study.update(people=len(study["people"]), people_model=study["people_model"] == "personal")
        del study["timing"]  # which older files lack, and whose terms are among the covariates
        table.pop("centred", None)  # older files fitted such rows without their totals
        table.pop("grouped_by", None)  # the same groups may be given as labels
        table["name"] = number_form(table.get("name", ""))
    return archive.digest(json.dumps(header), arrays)


def with_tables(job: Any, change: Callable[[Data], Data]) -> Any:
    """The same job with a ``change`` to its table, or to that of each group."""
    if isinstance(job, LinkedJob):
        return replace(job, groups={name: change(data) for name, data in job.groups.items()})
    return replace(job, data=change(job.data))


def with_former_lags(jobs: Sequence[Job]) -> list[Job]:
    """The jobs as they were before format 4, whose default prior had no small lags."""

    def former(data: Data) -> Data:
        by_default = data.study.time and data.lag_choice == DEFAULT_LAGS
        return replace(data, lag_choice=ONLY_LARGE_LAGS) if by_default else data

    return [with_tables(job, former) for job in jobs]


def resumed(job: Job, stored: Job) -> Job:
    """Choose the job with which a checkpoint goes on, of two that have the same fingerprint.

    The caller's keeps the labels that a file holds only as text, but the model must be the file's.
    """
    tables = (x.groups.values() if isinstance(x, LinkedJob) else [x.data] for x in (job, stored))
    own, saved = ([(data.study.people_model, data.centred) for data in x] for x in tables)
    priors = {getattr(x.settings, "small_departures", None) for x in (job, stored)}
    return job if own == saved and len(priors) == 1 else stored


def _unpack_study(header: dict[str, Any], arrays: Arrays) -> Study | None:
    if not arrays:
        return None
    fields: dict[str, Any] = {name: _label(value) for name, value in header.items()} | arrays
    fields["covariates"] = tuple(Covariate(*x) for x in fields["covariates"])
    fields["timing"] = Timing(*fields.get("timing", ()))
    return Study(**fields)


def _term(name: str, fields: dict[str, Any]) -> Part:
    if name not in REGISTRY:
        raise DataError(
            f"This fit has a term {name!r} from outside ggmsel. Define or import that class first."
        )
    return REGISTRY[name](**{field: _label(value) for field, value in fields.items()})


def _unpack_data(header: dict[str, Any], arrays: Arrays) -> Data:
    stored, depths = under("data", arrays), None
    if "depths" in header:
        own = under("depths", stored)
        depths = Depths(own["sets"], tuple(header["depths"]), own["given"])
    lags = ONLY_LARGE_LAGS if header["study"].get("time") else DEFAULT_LAGS  # as in older files
    stated: Any = {name: _label(x) for name, x in header.get("lag_prior", {}).items()}
    return Data(
        labels=tuple(map(_label, header["labels"])),
        rows=header["rows"],
        values=stored.get("values"),
        row_labels=tuple(json.loads(stored["row_labels"].tobytes())),
        covariance=stored.get("covariance"),
        margin_name=header["margin"],
        start_labels=stored.get("start_labels"),
        curvature=stored.get("curvature"),
        described=_unpack_study(header["study"], under("study", stored)),
        student=header["student"],
        factors=header["factors"],
        depths=depths,
        centred=header.get("centred", False),
        group=header.get("name"),
        grouped_by=header.get("grouped_by"),
        excluded=tuple(header.get("excluded", ())),
        outside_terms=tuple(_term(*x) for x in header.get("terms", {}).items()),
        lag_choice=lags._replace(**stated),
    )


def unpack_job(header: dict[str, Any], arrays: Arrays) -> Job:
    kind, settings = _MODELS[header["model"]]
    data: Data | dict[str, Data]
    if kind is LinkedJob:
        groups = enumerate(header["groups"])
        data = {x["name"]: _unpack_data(x, under(f"group{i}", arrays)) for i, x in groups}
    else:
        data = _unpack_data(header, arrays)
    prior = unpack_prior(header["prior"], under("prior", arrays))
    return kind(data, prior, settings(**header["settings"]))
