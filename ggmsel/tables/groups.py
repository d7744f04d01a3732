"""Split a table into known groups of rows."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ggmsel.errors import DataError, warn
from ggmsel.tables.checks.advice import advise
from ggmsel.tables.checks.covariance import as_covariance
from ggmsel.tables.checks.processing import advise_on_own_means, advise_on_stacking
from ggmsel.tables.checks.selection import advise_on_cut
from ggmsel.tables.counts import DepthSets, check_counts, seen_in_group, separate_depths
from ggmsel.tables.formats.annotated import naming_raw_layer
from ggmsel.tables.layout.long import explaining_long_tables
from ggmsel.tables.limits import MIN_ROWS, check_variable_count
from ggmsel.tables.messages import EXCLUDE, GROUPS, TIME, listing
from ggmsel.tables.numeric import to_values
from ggmsel.tables.options import SizeGuard
from ggmsel.tables.reading import find_columns
from ggmsel.tables.study import Roles, Study, check_study
from ggmsel.tables.study.checks import advise_on_study
from ggmsel.tables.study.labels import as_text, refuse_gaps, warn_of_look_alikes
from ggmsel.tables.study.reading import code_study, parse_roles
from ggmsel.tables.study.table import check_size, read_with_roles
from ggmsel.tables.table import Table, checked_table


def split_studies(
    source: Any,
    groups: Any,
    roles: Roles,
    copula: bool,
    guard: SizeGuard | None = None,
    counts: DepthSets | None = None,
    metadata: pd.DataFrame | None = None,
    factors: bool = False,
) -> dict[str, tuple[Table, Study]]:
    """A checked table for each group, with what the columns in ``roles`` say of its rows.

    ``groups`` is a column name or one label per row.
    Groups come in order of first appearance, or in the order of a categorical's categories.
    """
    named = (str(groups),) if np.isscalar(groups) else ()
    roles = roles._replace(  # naming the groups as categorical changes nothing
        covariates=tuple(x for x in roles.covariates if x not in {*named} & {*roles.categorical})
    )
    whole, roles = read_with_roles(source, roles, guard, counts, metadata, named)
    frame, labels = _take_labels(whole, groups)
    frame, columns = roles.separate(frame)
    frame, depths = separate_depths(frame, counts)
    check_size(frame, guard)
    labels = labels.set_axis(frame.index).rename(labels.name if named else None)
    refuse_gaps(labels, GROUPS)
    codes, levels = pd.factorize(labels, sort=isinstance(labels.dtype, pd.CategoricalDtype))
    names = _distinct_names(levels)
    warn_of_look_alikes(names, labels, GROUPS)
    if len(names) < 2:
        raise DataError(
            f"At least 2 groups are needed, but the labels are only [{listing(names)}]. "
            f"Fit one graph instead, without {GROUPS}, and leave its column out with {EXCLUDE}."
        )
    if small := [names[code] for code in np.flatnonzero(np.bincount(codes) < MIN_ROWS)]:
        raise DataError(
            f"Each group needs at least {MIN_ROWS} rows, but these have fewer: {listing(small)}. "
            f"Merge or delete them, or check that {GROUPS} names the right column."
        )
    with explaining_long_tables(whole), naming_raw_layer(whole, depths is not None):
        check_variable_count(frame.shape[1])
        values = to_values(frame, copula=copula)
        if depths is not None:
            check_counts(values, frame.index, frame.columns)
    parsed, tables = parse_roles(columns, roles), {}  # a column is read alike in every group
    people = None if parsed.subject is None else parsed.subject.codes
    if people is not None and not pd.DataFrame({"a": people, "b": codes}).duplicated().any():
        roles = _without_subject(roles, named)
        parsed = parse_roles(columns, roles)
    totals = factors and not roles.subject and not roles.time
    texts = tuple(map(str, frame.columns))
    for code, name in enumerate(names):
        rows = codes == code
        try:
            own, index, seen = values[rows], frame.index[rows], np.ones(frame.shape[1], bool)
            if depths is not None:  # a taxon may well be absent from one group
                seen = seen_in_group(own, frame.columns, name)
            part = None if depths is None else depths.at(rows)
            checked = checked_table(
                own[:, seen], index, frame.columns[seen], copula=copula, depths=part, totals=totals
            )
            study = code_study(parsed, roles, rows, named)
            check_study(
                study, checked.values, checked.names, copula, depths is not None, checked.centred
            )
            advise_on_study(study, own, frame[rows])
            whole_table = replace(checked, values=own, names=texts, labels=tuple(frame.columns))
            tables[name] = whole_table, study
        except DataError as error:
            error.args = (f"In group {name!r}: {error}",)
            raise
    if not roles.time:
        advise_on_stacking(values, people)
    advise_on_own_means(values, frame.columns, codes, "group")
    advise_on_cut(values, frame.columns, codes, "The groups")
    advise(
        values,
        frame,
        pd.concat([columns, labels], axis=1),
        roles.slopes,
        copula=copula,
        depths=depths,
    )
    return tables


def _without_subject(roles: Roles, named: tuple[str, ...]) -> Roles:
    """With one row for each person and group, a group's graph is that across its people."""
    time = f"time={named[0]!r}" if named else f"the column of groups as {TIME}"
    found = f"Each {roles.subject[0]!r} has at most one row in each group"
    panel = f"For the panel model, use fit(table, subject={roles.subject[0]!r}, {time})."
    if roles.time:
        raise DataError(f"{found}, so no group has lags. To compare groups, drop {TIME}. {panel}")
    warn(
        f"{found}, so each group's graph is that across its people, and the groups are compared "
        "as independent samples. If people answer alike in them, as is usual, differences are "
        f"more certain than their intervals say, and the evidence leans towards equality. {panel}"
    )
    return roles._replace(subject=())


def in_sequence(names: Sequence[str]) -> list[str]:
    """Names that are all numbers or all dates in increasing order, and any others as they are."""
    texts = pd.Series(names)
    dates = pd.to_datetime(texts, errors="coerce", format="ISO8601", utc=True)
    for values in pd.to_numeric(texts, errors="coerce"), dates:
        if values.notna().all():
            return list(texts[values.sort_values(kind="stable").index])
    return list(names)


def split_covariances(matrices: Any, counts: Any) -> dict[str, tuple[pd.DataFrame, int]]:
    """Each group's checked matrix, in the first one's order of variables, and its n."""
    if not isinstance(matrices, Mapping) or len(matrices) < 2:
        raise DataError("covariance= must map the names of at least 2 groups to their matrices.")
    if not isinstance(counts, Mapping | pd.Series) or set(counts.keys()) != set(matrices):
        raise DataError(
            f"n= must map each of the groups {listing(matrices)} to its number of rows."
        )
    names = _distinct_names(matrices)
    groups: dict[str, tuple[pd.DataFrame, int]] = {}
    for name, key in zip(names, matrices, strict=True):
        try:
            matrix, labels = as_covariance(matrices[key], counts[key])
        except DataError as error:
            raise DataError(f"In group {name!r}: {error}") from None
        own = pd.Index(list(labels), tupleize_cols=False)
        first = groups[names[0]][0].columns if groups else own
        if odd := list(own.symmetric_difference(first, sort=False)):
            raise DataError(
                f"Groups {names[0]!r} and {name!r} must have the same variables, but only one "
                f"of them has {listing(odd)}."
            )
        order = np.ix_(*[own.get_indexer(first)] * 2)
        groups[name] = pd.DataFrame(matrix[order], first, first), int(counts[key])
    return groups


def _distinct_names(levels: Iterable[Hashable]) -> list[str]:
    names = [as_text(level) for level in levels]
    if len(set(names)) < len(names):
        raise DataError(f"Different group labels read alike: {listing(names)}. Use one type.")
    return names


def _take_labels(frame: pd.DataFrame, groups: Any) -> tuple[pd.DataFrame, pd.Series]:
    """Separate the variables from the labels."""
    is_label = isinstance(groups, tuple) and groups in list(frame.columns)
    if is_label or not (pd.api.types.is_list_like(groups) or hasattr(groups, "__len__")):
        groups = str(groups)
    if isinstance(groups, str):
        (position,) = find_columns(frame, [groups], GROUPS)
        others = [j for j in range(frame.shape[1]) if j != position]
        return frame.iloc[:, others], frame.iloc[:, position]
    if np.shape(groups) != (len(frame),):
        raise DataError(
            f"{GROUPS} must be a column name or one label for each of the {len(frame):,} rows, "
            f"but has shape {np.shape(groups)}."
        )
    if not isinstance(groups, pd.Series):
        is_sequence = isinstance(groups, list | tuple | pd.Categorical | pd.Index)
        return frame, pd.Series(groups if is_sequence else np.asarray(groups))
    if groups.index.is_unique and frame.index.is_unique and frame.index.isin(groups.index).all():
        return frame, groups.reindex(frame.index)
    return frame, groups
