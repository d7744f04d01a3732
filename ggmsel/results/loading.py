"""Open saved results."""

from ggmsel.errors import DataError
from ggmsel.results.approximate import approximate_result
from ggmsel.results.fit import Fit
from ggmsel.results.groups import GroupFit
from ggmsel.results.mixture import Mixture
from ggmsel.results.runs import result_of
from ggmsel.storage import approximation, archive, packing


def load(path: archive.PathLike) -> Fit | Mixture | GroupFit:
    """Open a file written by ``save``, or the draws so far in the checkpoint of a single run.

    Args:
        path: The file, which may come from any earlier release.

    Returns:
        The `Fit`, `GroupFit` or `Mixture` that was saved.

    Raises:
        DataError: The file is missing, damaged, or from a newer version of ggmsel.
        OSError: The file is locked or may not be read.

    Example:
        >>> import ggmsel
        >>> rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 5), 300)
        >>> fit = ggmsel.fit(rows, progress=False)
        >>> fit.save("fit.nc")
        >>> ggmsel.load("fit.nc").edges().equals(fit.edges())
        True
    """
    header, arrays = archive.read(path)
    if header["kind"] == approximation.KIND:
        return approximate_result(approximation.unpack(header, arrays), header)
    runs = packing.unpack_runs(header, arrays)
    if header["kind"] != "groups" and (len(runs) > 1 or runs[0].trace.length == 0):
        raise DataError(
            f"{path} is a checkpoint that is still in warm-up or holds several runs. Repeat the "
            "call that wrote it to get its result."
        )
    return result_of(runs, header)
