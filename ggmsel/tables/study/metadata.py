"""Covariates that come in a frame of their own, as a table of samples does beside its counts."""

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.tables.layout.names import with_safe_names
from ggmsel.tables.messages import COVARIATES, listing, name_columns
from ggmsel.tables.study.labels import as_text


def with_metadata(frame: pd.DataFrame, metadata: pd.DataFrame) -> pd.DataFrame:
    """Add the metadata's columns, matching rows by their labels. It may have further rows.

    If its index is named like one of the table's columns, that column holds the table's labels.
    """
    key, metadata = metadata.index.name, with_safe_names(metadata)
    if key is not None and key in frame.columns:
        frame = frame.set_index(key)
    if shared := [x for x in metadata.columns if str(x) in set(map(str, frame.columns))]:
        raise DataError(
            f"Both the table and the frame in {COVARIATES} have {name_columns(shared)}. "
            "Drop or rename it in one of them."
        )
    if not metadata.index.equals(frame.index):
        known, wanted = (pd.Index(list(map(as_text, x.index))) for x in (metadata, frame))
        if known.has_duplicates:
            raise DataError(
                f"The frame in {COVARIATES} repeats the row labels "
                f"{listing(known[known.duplicated()].unique())}. Give each row its own."
            )
        places = known.get_indexer(wanted)
        if (places < 0).any():
            raise DataError(
                f"The frame in {COVARIATES} has no row labelled {listing(wanted[places < 0])}; its "
                f"labels begin {listing(known[:3])}. Give both tables the same index."
            )
        metadata = metadata.iloc[places]
    return frame.assign(**{str(name): x.array for name, x in metadata.items()})
