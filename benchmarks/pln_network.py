"""Fit pyPLNmodels' PlnNetwork to each table in a folder, in a Python that has that package."""

import contextlib
import io
import sys
from pathlib import Path

import numpy as np
import torch
from pyPLNmodels import PlnNetwork


def main(folder: str, *penalties: str) -> None:
    """Beside each ``NAME.npy`` of counts, save ``NAME.npz`` with a precision for each penalty."""
    torch.set_num_threads(1)
    for path in Path(folder).glob("*.npy"):
        if path.with_suffix(".npz").exists():
            continue
        counts, precisions = np.load(path), []
        counts = counts[counts.any(axis=1)]  # an empty row has no offset
        for penalty in map(float, penalties):
            torch.manual_seed(0)
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
            ):
                model = PlnNetwork(counts, penalty, compute_offsets_method="logsum").fit()
            precisions.append(model.precision.numpy())
        np.savez(path.with_suffix(".npz"), precisions=precisions)


if __name__ == "__main__":
    main(*sys.argv[1:])
