"""Intervals, rankings, measures of each variable's place in the network, and GraphML."""

import io
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from scipy import sparse

from ggmsel.draws.graph import GraphDraws
from ggmsel.storage import disk

CENTRALITIES = "strength", "expected_influence", "bridge_strength", "bridge_expected_influence"


def tails(level: float) -> tuple[float, float]:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, not {level}")
    return (1 - level) / 2, (1 + level) / 2


def summarise(name: str, values: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The mean and central interval along the first axis, as the columns of a table."""
    lower, upper = np.quantile(values, tails(level), axis=0)
    return {name: values.mean(axis=0), f"{name}_lower": lower, f"{name}_upper": upper}


def select(probability: np.ndarray, fdr: float | None) -> np.ndarray:
    """Choose the edges above 0.5, or the most whose expected false share is at most ``fdr``."""
    if fdr is None:
        return probability > 0.5
    if not 0 <= fdr <= 1:
        raise ValueError(f"fdr must lie between 0 and 1, not {fdr}")
    # Edges that tie go in or out together.
    values, counts = np.unique(1 - probability, return_counts=True)
    allowed = np.cumsum(values * counts) / np.cumsum(counts) <= fdr
    return 1 - probability <= np.max(values[allowed], initial=-1)


def ranked(table: pd.DataFrame, probability: Any, size: Any) -> pd.DataFrame:
    """Put the most probable rows first, and break ties by the absolute size."""
    return table.iloc[np.lexsort((-np.abs(size), -probability))].reset_index(drop=True)


def by_group(tables: dict[Any, pd.DataFrame], name: str = "group") -> pd.DataFrame:
    """Join the tables, with their keys in a first column of the given name."""
    return pd.concat(tables, names=[name, None]).reset_index(name).reset_index(drop=True)


def node_sums(draws: GraphDraws, values: np.ndarray) -> np.ndarray:
    """(draws, p): the sum of ``values`` over each variable's present edges."""
    pairs = len(draws.pairs[0])
    ends = np.tile(np.arange(pairs), 2), np.concatenate(draws.pairs)
    incidence = sparse.csr_array((np.ones(2 * pairs), ends), (pairs, draws.size))
    return (draws.with_values(values) @ incidence).toarray()


def centrality_draws(draws: GraphDraws, measure: str, by_draw: np.ndarray | None) -> np.ndarray:
    """(draws, p) of a centrality. ``by_draw`` holds the communities of each draw, or of all."""
    values = np.abs(draws.partial.data) if measure.endswith("strength") else draws.partial.data
    if measure.startswith("bridge"):
        assert by_draw is not None
        labels = np.broadcast_to(by_draw, (len(draws), draws.size))
        draw = np.repeat(np.arange(len(draws), dtype=np.int32), np.diff(draws.partial.indptr))
        source, target = (labels[draw, ends[draws.partial.indices]] for ends in draws.pairs)
        values = values * (source != target)
    return node_sums(draws, values)


def centrality(
    draws: GraphDraws, communities: np.ndarray, by_draw: np.ndarray, level: float
) -> pd.DataFrame:
    columns: dict[str, np.ndarray] = {}
    for measure in CENTRALITIES:
        if measure == "bridge_expected_influence":  # the older columns keep their places
            columns["community"] = communities
        columns |= summarise(measure, centrality_draws(draws, measure, by_draw), level)
    return pd.DataFrame(columns)


def find_communities(weights: np.ndarray) -> np.ndarray:
    """Louvain communities of a matrix of non-negative weights, numbered from the largest."""
    import networkx as nx

    found = nx.community.louvain_communities(nx.from_numpy_array(weights), seed=0)
    labels = np.zeros(len(weights), int)
    for number, members in enumerate(sorted(found, key=lambda x: (-len(x), min(x)))):
        labels[list(members)] = number
    return labels


def write_graphml(graph: Any, path: Any, kind: str | None = None) -> None:
    """Write a NetworkX graph in the form that igraph, Gephi and Cytoscape all read rightly.

    ``kind`` names the edge attribute that tells parallel edges apart.
    """
    import networkx as nx

    graph, buffer = graph.copy(), io.BytesIO()
    nx.set_node_attributes(graph, {node: str(node) for node in graph}, "name")  # for igraph
    nx.write_graphml_xml(graph, buffer, prettyprint=False)
    ElementTree.register_namespace("", nx.GraphMLWriter.NS_GRAPHML)
    root = ElementTree.fromstring(buffer.getvalue())
    keys = {key.get("id"): key.attrib for key in root.iterfind("{*}key")}
    for edge in root.iterfind(".//{*}edge"):
        for cell in edge:
            key, text = keys[cell.get("key")], cell.text or ""
            if key["attr.type"] == "boolean":
                cell.text = text.lower()
            if key["attr.name"] == kind:
                edge.set("label", text)  # Gephi sums parallel edges unless their labels differ
    ElementTree.indent(root)
    content = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    if isinstance(path, str | os.PathLike) and Path(path).suffix not in (".gz", ".gzip", ".bz2"):
        disk.write(Path(path), content)
    else:  # an open file, or one to be compressed
        nx.utils.open_file(0, "wb")(lambda file: file.write(content))(path)
