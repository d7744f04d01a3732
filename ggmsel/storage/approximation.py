"""Turn approximations into a JSON header and named arrays, and back.

These names are the saved format: see docs/formats.md before changing one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ggmsel.__about__ import VERSION
from ggmsel.approximation import Marginals
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.graph import symmetric
from ggmsel.draws.trace import Trace, upper_entries
from ggmsel.sampling.approximate import Approximation, GraphApproximation
from ggmsel.storage import archive
from ggmsel.storage.jobs import pack_job, unpack_job
from ggmsel.storage.names import Arrays, nested, under
from ggmsel.storage.packing import pack_sparse, pack_thinned, unpack_sparse, unpack_thinned

KIND = "approximation"
_COUNTS = "steps", "loop_trips"
_MATRICES, _STORES = ("precision", "covariance"), ("draws", "imputed")


def _numbered(name: str, parts: Sequence[Arrays]) -> Arrays:
    """The first part has no prefix, as in the files that could hold only one."""
    later = (nested(f"{name}{number}", x) for number, x in enumerate(parts) if number)
    return parts[0] | {key: x for own in later for key, x in own.items()}


def _parts(name: str, arrays: Arrays, count: int) -> list[Arrays]:
    return [under(f"{name}{number}", arrays) if number else arrays for number in range(count)]


def _pack_graph(graph: GraphApproximation) -> Arrays:
    arrays = nested("marginals", graph.marginals._asdict()) | {"swing": graph.swing}
    for name in _MATRICES:
        matrix = getattr(graph, name)
        arrays |= nested(name, {"pairs": upper_entries(matrix), "diagonal": np.diagonal(matrix)})
    return arrays if graph.edgewise is None else arrays | pack_sparse("edgewise", graph.edgewise)


def _unpack_graph(arrays: Arrays, size: int) -> GraphApproximation:
    matrices = (symmetric(arrays[f"{x}.pairs"], size, arrays[f"{x}.diagonal"]) for x in _MATRICES)
    marginals: Any = under("marginals", arrays)
    edgewise = unpack_sparse("edgewise", arrays)
    return GraphApproximation._make([Marginals(**marginals), arrays["swing"], *matrices, edgewise])


def _pack_trace(trace: Trace) -> Arrays:
    draws, imputed = (nested(name, pack_thinned(getattr(trace, name))) for name in _STORES)
    return nested("totals", trace.totals) | draws | imputed


def _unpack_trace(arrays: Arrays, length: int, stride: int) -> Trace:
    draws, imputed = (
        unpack_thinned({"limit": None, "stride": own}, under(name, arrays))
        for name, own in zip(_STORES, (1, stride), strict=True)
    )
    return Trace(draws, imputed, length=length, totals=under("totals", arrays))


def _pack(approximation: Approximation) -> tuple[dict[str, Any], Arrays]:
    (job, arrays), traces = pack_job(approximation.job), approximation.traces
    arrays |= _numbered("graph", [*map(_pack_graph, approximation.graphs)])
    arrays |= _numbered("table", [*map(_pack_trace, traces)])
    header = {name: getattr(approximation, name) for name in (*_COUNTS, "checks", "remarks")}
    header |= {"job": job, "length": traces[0].length, "graphs": len(approximation.graphs)}
    header["strides"] = [x.imputed.stride for x in traces]
    return header, arrays | nested("findings", approximation.findings)


def _unpack(header: dict[str, Any], arrays: Arrays) -> Approximation:
    job, strides = unpack_job(header["job"], arrays), header.get("strides", [1])
    tables = zip(_parts("table", arrays, len(strides)), strides, strict=True)
    return Approximation(
        job,
        [_unpack_trace(own, header["length"], stride) for own, stride in tables],
        [_unpack_graph(x, job.data.size) for x in _parts("graph", arrays, header.get("graphs", 1))],
        under("findings", arrays),
        [Check(*x) for x in header["checks"]],
        **{name: header[name] for name in _COUNTS},
        remarks=header.get("remarks", {}),
    )


def write(
    path: archive.PathLike,
    approximations: Sequence[Approximation],
    groups: dict[str, Any],
    **details: Any,
) -> None:
    """Save them beside the ``groups`` for ArviZ; the ``details`` go into the header."""
    (first, *later), arrays = zip(*map(_pack, approximations), strict=True)
    header = {"kind": KIND, "written_by": VERSION, "runs": [], KIND: first, "further": later}
    archive.write(path, header | details, nested(KIND, _numbered("part", arrays)), groups)


def unpack(header: dict[str, Any], stored: Arrays) -> list[Approximation]:
    headers = [header[KIND], *header.get("further", ())]
    return [*map(_unpack, headers, _parts("part", under(KIND, stored), len(headers)))]
