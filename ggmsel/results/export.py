"""Lay draws out as ArviZ expects, on both its 0.23 and 1.x lines."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.results import study
from ggmsel.results.posterior import GraphPosterior

if TYPE_CHECKING:
    import xarray as xr

Variables = dict[str, "xr.DataArray"]

_DENSE_BYTES = 2**28
_MOST_OPERATIONS = 2 * 10**11  # in factorising every draw, which then takes some seconds


def variable(values: np.ndarray, **dimensions: Any) -> "xr.DataArray":
    """Label draws (chains, draws, ...). A further dimension whose labels are None is numbered."""
    import xarray as xr

    named = zip(({"chain": None, "draw": None} | dimensions).items(), values.shape, strict=True)
    labels = {dim: np.arange(size) if own is None else own for (dim, own), size in named}
    return xr.DataArray(np.require(values, requirements=["WRITEABLE"]), labels, list(labels))


def thinned(parts: Iterable["xr.DataArray"]) -> list["xr.DataArray"]:
    """Thin the variables to the number of draws in the shortest, and number those afresh."""
    parts = list(parts)
    length = min(x.shape[1] for x in parts)
    kept = [x if x.shape[1] == length else x[:, evenly(x.shape[1], length)] for x in parts]
    return [x.assign_coords(draw=range(length)) for x in kept]


def _exported_pairs(draws: Sequence[GraphDraws], probability: np.ndarray) -> np.ndarray:
    """Choose every pair if their draws fit in 256 MB, and otherwise the most probable that do."""
    room = max(1, _DENSE_BYTES // (8 * sum(map(len, draws))))
    return np.sort(np.argsort(-probability, kind="stable")[:room])


def _graph_variables(graph: GraphPosterior, pairs: np.ndarray, with_mean: bool) -> Variables:
    draws, names = graph._draws, [str(x) for x in graph._index]
    by_chain, (location, scale) = draws.by_chain, graph._units
    ends = zip(draws.pairs[0][pairs], draws.pairs[1][pairs], strict=True)
    edges = [f"{names[i]} -- {names[j]}" for i, j in ends]
    variables = {
        "partial_correlation": variable(by_chain(draws.dense_partial(pairs)), edge=edges),
        "precision_scale": variable(by_chain(draws.scales / scale), node=names),
        "edge_count": variable(by_chain(np.diff(draws.partial.indptr))),
    }
    if with_mean:
        variables["mean"] = variable(by_chain(location + scale * draws.means), node=names)
    return variables


def prefixed(prefix: str, graph: GraphPosterior) -> Variables:
    """Label the draws of a second graph, with its own names and its own dimension of edges."""
    variables = _graph_variables(graph, _exported_pairs([graph._draws], graph._probability), False)
    variables["partial_correlation"] = variables["partial_correlation"].rename(
        edge=f"{prefix}_edge"
    )
    return {f"{prefix}_{name}": draws for name, draws in variables.items()}


def row_variables(graph: GraphPosterior) -> Variables:
    """Label the draws of the tails, the effects, the factors and the temporal network."""
    data, rows, by_chain = graph._data, graph._rows, graph._draws.by_chain
    names, variables = [str(x) for x in data.labels], {}
    if rows.student_dof is not None:
        variables["degrees_of_freedom"] = variable(by_chain(rows.student_dof))
    if rows.effects is not None:
        terms, effects = study.effect_draws(data, rows)
        labels = [f"{x}: {y}" if y else x for x, y in terms.to_numpy()]
        variables["effect"] = variable(by_chain(effects), term=labels, node=names)
    if rows.loadings is not None and (found := study.loading_draws(data, graph._draws, rows)).size:
        variables["loading"] = variable(by_chain(found), factor=None, node=names)
    if rows.lags is not None:
        arcs = _exported_pairs([rows.lags], np.ravel((rows.lags.partial != 0).sum(axis=0)))
        labels = [f"{names[x // len(names)]} -> {names[x % len(names)]}" for x in arcs]
        variables["lag"] = variable(by_chain(rows.lags.dense_partial(arcs)), arc=labels)
    return variables


def stacked(parts: Sequence[Variables], dimension: pd.Index) -> Variables:
    """Put the parts along a new dimension. NaN stands for a term, factor or arc that one lacks."""
    import xarray as xr

    variables = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        arrays = {x: part[name] for x, part in zip(dimension, parts, strict=True) if name in part}
        joined = xr.concat(thinned(arrays.values()), str(dimension.name), join="outer")
        joined = joined.assign_coords({dimension.name: list(arrays)})
        joined = joined.reindex({dimension.name: list(dimension)}, copy=False)
        variables[name] = joined.transpose("chain", "draw", ...)
    return variables


def posterior(
    graphs: Sequence[GraphPosterior], others: Variables, dimension: pd.Index | None = None
) -> "xr.Dataset":
    """Export one graph, or several along a named ``dimension``, with some other variables."""
    import xarray as xr

    probability = np.max([x._probability for x in graphs], axis=0)
    pairs = _exported_pairs([x._draws for x in graphs], probability)
    with_mean = all(x._draws.means is not None for x in graphs)
    parts = [_graph_variables(x, pairs, with_mean) for x in graphs]
    variables = (parts[0] if dimension is None else stacked(parts, dimension)) | others
    attributes = {"inference_library": "ggmsel", "edges_left_out": len(probability) - len(pairs)}
    return xr.Dataset(
        dict(zip(variables, thinned(variables.values()), strict=True)), attrs=attributes
    )


def _of_each(parts: Sequence[Variables], posterior: "xr.Dataset") -> Variables:
    """Lay out each graph's variables as the ``posterior`` lays out its own."""
    counts = posterior["edge_count"]
    variables = parts[0] if counts.ndim == 2 else stacked(parts, posterior.indexes[counts.dims[2]])
    return dict(zip(variables, thinned([counts, *variables.values()])[1:], strict=True))


def _precision_draws(graph: GraphPosterior) -> "xr.DataArray":
    draws, names, scale = graph._draws, [str(x) for x in graph._index], graph._units[1]
    matrices = np.empty((len(draws), draws.size, draws.size))
    for block, precisions in draws.precisions(np.arange(len(draws))):
        matrices[block] = precisions / np.outer(scale, scale)
    return variable(draws.by_chain(matrices), node=names, node_bis=names)


def _mean_draws(graph: GraphPosterior, rng: np.random.Generator) -> "xr.DataArray":
    draws, (location, scale) = graph._draws, graph._units
    means = graph._draw_by_draw.integrated_means(rng) if draws.means is None else draws.means
    return variable(draws.by_chain(location + scale * means), node=[str(x) for x in graph._index])


def with_moments(
    posterior: "xr.Dataset", graphs: Sequence[GraphPosterior], seed: int
) -> "xr.Dataset":
    """Add the precision matrix, and a mean that was integrated out, unless the table is too wide.

    A saved file has neither, since both follow from what it holds.
    """
    count, size = sum(len(x._draws) for x in graphs), graphs[0]._data.size
    has_room = 8 * count * size**2 <= _DENSE_BYTES
    parts: list[Variables] = [
        {"precision": _precision_draws(x)} if has_room else {} for x in graphs
    ]
    plain = all(
        x.values is not None and x.study.is_blank and x.margin.has_scale
        for x in (graph._data for graph in graphs)
    )
    if plain and "mean" not in posterior and count * size**3 <= _MOST_OPERATIONS:
        for number, (part, graph) in enumerate(zip(parts, graphs, strict=True)):
            part["mean"] = _mean_draws(graph, np.random.default_rng([seed, number]))
    moments = _of_each(parts, posterior)
    return posterior.assign(moments).assign_attrs(precision_left_out=int(not has_room))


def sample_stats(posterior: "xr.Dataset", graphs: Sequence[Any]) -> Variables:
    """The summaries of each draw that the diagnostics watch, and that the posterior lacks."""
    parts = []
    for graph in graphs:
        draws, inference = graph._draws, getattr(graph, "_inference", None)
        found = {
            "total_strength": draws.by_chain(draws.total_strength()),
            "sum_of_log_scales": draws.by_chain(np.log(draws.scales).sum(axis=1)),
        }
        if inference is not None and "log_likelihood" in inference.hyperparameters:
            # ArviZ would take a plain "log_likelihood" here for the pointwise one.
            found["graph_log_likelihood"] = inference.hyperparameters["log_likelihood"]
        parts.append({name: variable(values) for name, values in found.items()})
    return _of_each(parts, posterior)


def datasets(
    draws: "xr.Dataset",
    table: pd.DataFrame | None,
    log_likelihood: "xr.DataArray | None" = None,
) -> dict[str, "xr.Dataset"]:
    """Gather the groups that ArviZ reads."""
    import xarray as xr

    groups = {"posterior": draws}
    if table is not None:
        coordinates = {"row": np.arange(len(table)), "node": [str(x) for x in table.columns]}
        rows = ("row", "node"), table.to_numpy(copy=True)
        groups["observed_data"] = xr.Dataset({"rows": rows}, coordinates)
    if log_likelihood is not None:
        groups["log_likelihood"] = xr.Dataset({"rows": log_likelihood})
    return groups


def inference_data(groups: Mapping[str, "xr.Dataset"]) -> Any:
    import xarray as xr

    with warnings.catch_warnings():  # 0.23 announces its successor on import
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as az
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)  # type: ignore[arg-type, unused-ignore]
    return xr.DataTree.from_dict(dict(groups))
