import os
import signal

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import jaxparafac as jp
from tests.samples import quietly
from tests.studies.designs import generate_by_key, run


@pytest.mark.slow
@quietly
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_that_loses_a_worker_gives_the_local_table_as_a_study_grows(tmp_path):
    caller = os.getpid()

    def fatal_once(x, noise):
        if noise > 0.5 and os.getpid() != caller and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 1 / int(x[0, 0, 0] > 0)

    pilot = {"rivals": {"fatal": fatal_once}, "vectorized": True}
    measures = {"own": lambda fit, truth, noise: {"loss": fit.loss, "noise": noise}}
    grown = pilot | {"replicates": 8, "measures": measures}
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        for design in (pilot, grown):
            found = run(generate_by_key, client=client, folder=tmp_path / "runs", **design)
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(
        found.table, run(generate_by_key, **grown).table, check_exact=True
    )
    assert isinstance(found.recall(0).fit, jp.Fit)
