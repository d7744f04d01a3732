"""Open saved results."""

import pandas as pd

from ggmsel.errors import DataError
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit, fits_of
from ggmsel.results.member import members
from ggmsel.results.mixture import Mixture
from ggmsel.storage import archive, packing


def load(path: archive.PathLike) -> Fit | Mixture | GroupFit:
    """Open a file written by ``save``, or the draws so far in the checkpoint of a single run.

    Raises:
        DataError: The file is missing, damaged, or from a newer version of ggmsel.
        OSError: The file is locked or may not be read.
    """
    header, runs = packing.read(path)
    if header["kind"] == "groups":
        return GroupFit(fits_of(header["names"], runs))
    if len(runs) > 1 or runs[0].trace.length == 0:
        raise DataError(
            f"{path} is a checkpoint that is still in warm-up or holds several runs. Repeat the "
            "call that wrote it to get its result."
        )
    if runs[0].job.model == "linked":
        result = GroupFit(members(runs[0]))
        return result.groups[header["group"]] if "group" in header else result
    if runs[0].job.model == "graph":
        return Fit(runs[0])
    bic = header.get("bic")
    return Mixture(runs[0], None if bic is None else pd.DataFrame(bic).set_index("components"))
