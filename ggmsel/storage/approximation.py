"""Turn an approximation into a JSON header and named arrays, and back.

These names are the saved format: see docs/formats.md before changing one.
"""

from typing import Any

import numpy as np

from ggmsel.__about__ import VERSION
from ggmsel.approximation import Marginals
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.graph import symmetric
from ggmsel.draws.trace import Trace, upper_entries
from ggmsel.sampling.approximate import Approximation
from ggmsel.sampling.single import SingleJob
from ggmsel.storage import archive
from ggmsel.storage.jobs import pack_job, unpack_job
from ggmsel.storage.names import Arrays, nested, under
from ggmsel.storage.packing import pack_thinned, unpack_thinned

KIND = "approximation"
_COUNTS = "steps", "loop_trips"
_MATRICES, _STORES = ("precision", "covariance"), ("draws", "imputed")


def write(path: archive.PathLike, approximation: Approximation, groups: dict[str, Any]) -> None:
    """Save it beside the ``groups`` for ArviZ."""
    (job, arrays), trace = pack_job(approximation.job), approximation.trace
    arrays |= nested("marginals", approximation.marginals._asdict()) | nested(
        "totals", trace.totals
    )
    arrays["swing"] = approximation.swing
    for name in _MATRICES:
        matrix = getattr(approximation, name)
        arrays |= nested(name, {"pairs": upper_entries(matrix), "diagonal": np.diagonal(matrix)})
    for name in _STORES:
        arrays |= nested(name, pack_thinned(getattr(trace, name)))
    own = {name: getattr(approximation, name) for name in _COUNTS}
    own |= {"job": job, "length": trace.length, "checks": approximation.checks}
    header = {"kind": KIND, "written_by": VERSION, "runs": [], KIND: own}
    archive.write(path, header, nested(KIND, arrays), groups)


def unpack(header: dict[str, Any], stored: Arrays) -> Approximation:
    own, arrays = header[KIND], under(KIND, stored)
    job = unpack_job(own["job"], arrays)
    assert isinstance(job, SingleJob)
    draws, imputed = (
        unpack_thinned({"limit": None, "stride": 1}, under(name, arrays)) for name in _STORES
    )
    precision, covariance = (
        symmetric(arrays[f"{name}.pairs"], job.data.size, arrays[f"{name}.diagonal"])
        for name in _MATRICES
    )
    marginals: Any = under("marginals", arrays)
    return Approximation(
        job,
        Trace(draws, imputed, length=own["length"], totals=under("totals", arrays)),
        Marginals(**marginals),
        arrays["swing"],
        precision,
        covariance,
        [Check(*x) for x in own["checks"]],
        *(own[name] for name in _COUNTS),
    )
