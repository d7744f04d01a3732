"""However the chains are laid out, they make the same draws."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ggmsel
from tests.fits import table, two_groups, unchecked

SHORT = {"chains": 3, "warmup": 16, "draws": 16}
ROOT = Path(__file__).parents[2]

WORKER = """
import sys, jax
folder, port, number = sys.argv[1], sys.argv[2], int(sys.argv[3])
jax.config.update("jax_num_cpu_devices", 2)
jax.config.update("jax_cpu_collectives_implementation", "gloo")
address = f"127.0.0.1:{port}"
jax.distributed.initialize(
    address, 2, number, coordinator_bind_address=address, cluster_detection_method="deactivate"
)
assert jax.device_count() == 4
from tests.sampling.test_devices import both
for name, result in both("auto").items():
    result.save(f"{folder}/{name}{number}.nc")
"""


def both(method):
    rows = two_groups(gaps=True)[0]
    return {
        "graph": unchecked(ggmsel.fit, table(), chain_method=method, **SHORT),
        "mixture": unchecked(
            ggmsel.fit_mixture, rows, max_clusters=6, chain_method=method, **SHORT
        ),
    }


def assert_same_draws(first, second):
    first, second = (x.to_inference_data().posterior for x in (first, second))
    for name in first.data_vars:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-6, atol=1e-9, err_msg=name)


def name_is_loopback():
    try:
        return all(
            x[4][0].startswith(("127.", "::1"))
            for x in socket.getaddrinfo(socket.gethostname(), None)
        )
    except OSError:
        return False


@pytest.mark.filterwarnings("ignore:All 6 clusters")
@pytest.mark.skipif(not name_is_loopback(), reason="gloo would listen on a public address")
@pytest.mark.slow
def test_two_processes_of_two_devices_each_match_one_process(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, tmp_path, str(port), str(i)], cwd=ROOT, env=environment
        )
        for i in range(2)
    ]
    try:
        assert [worker.wait(timeout=500) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    for name, expected in both("threads").items():
        for number in range(2):
            assert_same_draws(ggmsel.load(tmp_path / f"{name}{number}.nc"), expected)


@pytest.mark.filterwarnings("ignore:All 6 clusters")
@pytest.mark.slow
def test_vectorised_chains_match_threads(optimised):
    """Without the optimisations, the two layouts round the single-precision grid differently."""
    expected = both("threads")
    for name, result in both("vectorized").items():
        assert_same_draws(result, expected[name])
