"""However its matrices are shared among devices and hosts, the approximation is the same."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import ggmsel
from tests.fits import unchecked
from tests.sampling.test_devices import ROOT, name_is_loopback

WORKER = """
import sys, jax
folder, port, hosts, number = sys.argv[1], sys.argv[2], *map(int, sys.argv[3:])
jax.config.update("jax_num_cpu_devices", 4 // hosts)
if hosts > 1:
    jax.config.update("jax_cpu_collectives_implementation", "gloo")
    address = f"127.0.0.1:{port}"
    local = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, hosts, number, **local)
from ggmsel.sampling.approximate import Propagation
from tests.approximation.test_devices import fitted
advance, shares = Propagation.advance, set()
def watched(self):
    advance(self)
    shares.add(self.states[0].site_mean.addressable_shards[0].data.shape)
Propagation.advance = watched
fitted(hosts).save(f"{folder}/{number}.nc")
assert hosts == 1 or shares == {(10, 40)}, shares
"""


def fitted(hosts):
    """One host gets a width that its devices do not divide, and two get latent cells."""
    rows = ggmsel.simulate.rows(ggmsel.simulate.precision("banded", 37 if hosts == 1 else 40), 99)
    rows += np.random.default_rng(0).standard_normal(rows.shape)
    rows[: 5 * (hosts - 1), 3] = np.nan
    return unchecked(ggmsel.fit, rows, method="ep", tails="gaussian", draws=16)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ggmsel.DataWarning")
@pytest.mark.parametrize("hosts", [1, 2])
def test_four_devices_match_one(hosts, tmp_path):
    if hosts > 1 and not name_is_loopback():
        pytest.skip("gloo would listen on a public address")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    command = [sys.executable, "-c", WORKER, tmp_path, str(port), str(hosts)]
    workers = [
        subprocess.Popen([*command, str(x)], cwd=ROOT, env=environment) for x in range(hosts)
    ]
    try:
        assert [worker.wait(timeout=300) for worker in workers] == [0] * hosts
    finally:
        for worker in workers:
            worker.kill()
    expected = fitted(hosts)
    for number in range(hosts):
        found = ggmsel.load(tmp_path / f"{number}.nc")
        np.testing.assert_allclose(found.edge_probability, expected.edge_probability, atol=1e-6)
        np.testing.assert_allclose(found.precision, expected.precision, atol=1e-6)
