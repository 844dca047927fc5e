"""An accelerator's plan and code paths, forced on the CPU."""

import numpy as np
import pytest

import jaxparafac as jp
from benchmarks import devices
from jaxparafac.device import Device, described
from jaxparafac.multistart import rounds, stacks
from tests.samples import noisy, quietly, with_holes

pytestmark = quietly


@pytest.mark.parametrize("work", devices.JOBS.values(), ids=devices.JOBS)
def test_a_gpu_is_filled_with_starts_and_one_with_less_memory_takes_no_more(work):
    large, small = (
        devices.in_flight(*devices.planned(work, Device("gpu", gigabytes * 10**9)))
        for gigabytes in (16, 1)
    )
    assert min(large) >= work.least_in_flight
    assert sum(small) < sum(large)


@pytest.mark.slow
def test_on_an_accelerator_the_starts_stay_on_the_device(monkeypatch):
    places, run = [], rounds.Runner.run

    def watched(self, table, *others):
        run(self, table, *others)
        places.append(stacks.is_on_host(table.starts.params))

    expected = jp.fit(noisy(), jp.Parafac(2))
    monkeypatch.setattr(rounds.Runner, "run", watched)
    with described(devices.GPU):
        fit = jp.fit(noisy(), jp.Parafac(2))
    assert places == [False, False]
    np.testing.assert_allclose(fit.starts["loss"], expected.starts["loss"], rtol=1e-8)
    np.testing.assert_allclose(fit.factors[1], expected.factors[1], atol=1e-5)


_SCREENED = jp.simulate((40, 30, 20), 2, noise=0.5, congruence=0.7).x
_STACK = np.stack([with_holes(noisy(seed), seed=seed) for seed in range(5)])
CALLS = {
    "screened": lambda: jp.fit(_SCREENED, jp.Parafac(2), screen=True).loss,
    "float32": lambda: jp.fit(noisy(), jp.Parafac(2), dtype="float32").loss,
    "stack": lambda: jp.fit_many(_STACK, jp.Parafac(2), starts=4).loss,
    "init": lambda: jp.fit(noisy(), jp.Parafac(2), init={1: np.eye(6, 2)}, starts=20).loss,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_device_with_so_little_memory_that_jobs_are_cut_up_reaches_the_same_fits(name):
    expected = CALLS[name]()
    with described(Device("gpu", 60_000)):
        np.testing.assert_allclose(CALLS[name](), expected, rtol=1e-6)
