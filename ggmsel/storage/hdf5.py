"""Read one netCDF group, and rehearse that in another process for a file that may be damaged.

On a damaged file HDF5 can crash, or loop for ever and ignore Ctrl-C. The rehearsal runs this
module as a script. It imports nothing of ggmsel, so that it starts at once.
"""

import faulthandler
import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import numpy as np

# A rehearsal is stuck if one variable takes this much processor time, for a file of that size.
_SECONDS = 3.0
_SECONDS_PER_BYTE = 2e-8


def read_group(
    file: IO[bytes], name: str, begin_step: Callable[[], None] = lambda: None
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Its attributes and variables.

    Going through an open file avoids the handles that xarray shares by path, which go on showing
    a file that has since been replaced.
    """
    import h5py

    begin_step()
    with h5py.File(file, "r") as root:
        group, arrays = root[name], {}
        for key in group:
            begin_step()
            if not (variable := group[key]).is_scale:
                boolean = variable.attrs.get("dtype") in ("bool", b"bool")
                arrays[key] = np.asarray(variable[()], bool if boolean else None)
        return dict(group.attrs), arrays


def is_safe_to_read(file: IO[bytes], name: str) -> bool:
    """Whether `read_group` comes to an end, be it with an exception."""
    seconds = _SECONDS + _SECONDS_PER_BYTE * os.fstat(file.fileno()).st_size
    if not sys.executable or getattr(sys, "frozen", False):  # no interpreter to rehearse in
        return True
    child = subprocess.run(
        [sys.executable, "-P", __file__, name, str(seconds)],
        stdin=file,
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    file.seek(0, os.SEEK_END)  # the child has moved the position behind the buffer's back
    if sys.platform != "win32" and child.returncode == -signal.SIGKILL:
        raise MemoryError(f"The system stopped the reading of {file.name}: is memory short?")
    return child.returncode == 0 or b"started" not in child.stdout


def _rehearse(name: str, seconds: float) -> None:
    def set_alarm() -> None:
        if sys.platform == "win32":  # which has only the wall clock
            faulthandler.dump_traceback_later(5 * seconds, exit=True)
        else:
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_PROF, seconds)

    print("started", flush=True)
    with suppress(Exception):
        read_group(sys.stdin.buffer, name, set_alarm)


if __name__ == "__main__":
    _rehearse(sys.argv[1], float(sys.argv[2]))
