import os
import subprocess
import sys

import pytest

from tests.tables.samples import chain


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_stops_early_is_no_error(tmp_path, unbuffered):
    chain().to_csv(tmp_path / "table.csv", index=False)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [sys.executable, "-m", "ggmsel", "check", tmp_path / "table.csv"],
        stdout=writer,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
    )
    os.close(writer)
    assert done.returncode == 0
    assert b"Broken pipe" not in done.stderr
