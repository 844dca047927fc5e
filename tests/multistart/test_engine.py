import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxparafac as jp
from jaxparafac.multistart import plan
from jaxparafac.solvers import loop
from jaxparafac.solvers.als import accelerated
from jaxparafac.solvers.starts import initial
from tests.samples import SHAPE, noisy, outer, quietly, with_holes

seeds = st.integers(0, 10**6)
CONSTRAINED = jp.Parafac(3, {0: jp.Orthonormal(), 2: jp.NonNegative()})


@partial(jax.jit, static_argnames="memory")
def kept_steps(model, data, key, memory=4):
    solver, objective = accelerated(jp.ALS(memory=memory)), jp.Objective(model, data)
    stopping = loop.Stopping.of(np.float64, None, 400)
    starts = loop.Start.at(initial(objective, key, np.array([1]), swept=False), 1)

    def step(last, _):
        last = loop.iterate(solver, objective, stopping, last)
        return last, (last.start, objective(last.start.params))

    first = loop.begin(solver, objective, jax.tree.map(lambda leaf: leaf[0], starts))
    return jax.lax.scan(step, first, length=400)[1]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "missing"), [(jp.Parafac(3), 0), (CONSTRAINED, 0.2)])
@given(seeds)
def test_no_kept_step_raises_the_loss_or_breaks_a_constraint(model, missing, seed):
    x = with_holes(noisy(seed, noise=0.5), missing, seed)
    with jax.enable_x64(True):
        data = jp.Data.of(x, np.ones(SHAPE) if missing else None)
        starts, losses = jax.tree.map(np.asarray, kept_steps(model, data, jax.random.key(seed)))
    assert np.diff(losses).max() < 1e-9 * losses[0]
    if missing:
        a, _, c = starts.params.factors
        assert np.abs(a.mT @ a - np.eye(3)).max() < 1e-12
        assert c.min() >= 0


def test_acceleration_reaches_the_same_optimum_in_far_fewer_sweeps(x64):
    data = jp.Data.of(jp.simulate(SHAPE, 3, congruence=0.75, noise=0.02).x)
    (fast, fast_losses), (plain, plain_losses) = (
        kept_steps(jp.Parafac(3), data, jax.random.key(0), memory) for memory in (4, 0)
    )
    assert float(fast_losses[-1]) == pytest.approx(float(plain_losses[-1]), rel=1e-6)
    assert 3 * fast.sweeps[-1] < plain.sweeps[-1]


def several_optima(seed=0):
    """Each of five components of nearly one size is an optimum of rank one."""
    rng = np.random.default_rng(seed)
    a, b, c = (np.linalg.qr(rng.standard_normal((length, 5)))[0] for length in SHAPE)
    return outer(a * [1, 1.02, 1.04, 1.06, 1.08], b, c)


@quietly
@pytest.mark.parametrize("seed", range(3))
def test_a_start_reaches_the_same_optimum_alone_as_in_a_batch(seed):
    x, model = several_optima(seed), jp.Parafac(1)
    batch, alone = jp.fit(x, model, seed=seed).starts["loss"][1:9], []
    for number in batch.index:
        with jax.enable_x64(True):
            start = model.init(jax.random.fold_in(jax.random.key(seed), number), jp.Data.of(x))
        alone.append(jp.fit(x, model, init=start).loss)
    assert batch.round(6).nunique() > 1
    np.testing.assert_allclose(alone, batch, rtol=1e-8)


def test_the_same_seed_gives_the_same_result_and_another_other_starts():
    first, again, other = (jp.fit(noisy(), jp.Parafac(2), seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.factors[0], again.factors[0])
    assert first.starts.equals(again.starts)
    assert not first.starts.equals(other.starts)


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(
    ("shape", "model"), [(SHAPE, jp.Parafac(2)), ((40, 30, 20), jp.Parafac(2))]
)
def test_a_second_call_with_the_same_shapes_compiles_nothing(shape, model):
    events = []

    def listen(event, *_, **__):
        events.append(event)

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        jp.fit(jp.simulate(shape, 2, noise=0.1).x, model)
        assert any("backend_compile" in event for event in events)
        events.clear()
        jp.fit(jp.simulate(shape, 5, noise=0.3, seed=1).x, model, seed=2**40, tol=0, max_sweeps=7)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert events == []


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.parametrize("model", [jp.Parafac(2), jp.pforta(2), jp.pfnc(2)], ids=repr)
@quietly
def test_compressing_a_long_mode_loses_nothing(model):
    x = np.abs(jp.simulate((60, 4, 3), 2, noise=0.2).x)
    compressed = jp.fit(x, model)
    # Given loadings turn compression off.
    whole = jp.fit(x, model, init=compressed)
    assert whole.starts["sweeps"][0] < 10
    assert compressed.loss == pytest.approx(whole.loss, rel=1e-9)
    assert compressed.starts["loss"].min() == pytest.approx(compressed.loss, rel=1e-9)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_screening_ends_where_the_whole_array_does(missing):
    x = jp.simulate((40, 30, 20), 2, noise=0.5, congruence=0.7, missing=missing).x
    screened, whole = (jp.fit(x, jp.Parafac(2), screen=screen) for screen in (True, False))
    assert screened.loss == pytest.approx(whole.loss, rel=1e-9)
    assert not screened.starts["sweeps"].equals(whole.starts["sweeps"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxparafac.JaxparafacWarning")
def test_no_start_follows_cells_that_a_small_array_cannot_impute():
    # On this array's imputed core, every start ends in an optimum that is 2 points worse.
    x = jp.simulate((6, 10, 4), 4, noise=0.5, missing=0.2, seed=33).x
    screened, whole = (jp.fit(x, jp.Parafac(2), screen=screen) for screen in (True, False))
    assert screened.loss == pytest.approx(whole.loss, rel=1e-9)


@pytest.mark.sampled
@pytest.mark.slow
@pytest.mark.parametrize(("axes", "missing"), [((0, 1, 2), 0), ((0, 1, 2), 0.2), ((1,), 0)])
def test_screening_under_non_negativity_ends_where_the_whole_array_does(axes, missing):
    rng = np.random.default_rng(0)
    # Half of the loadings are zero, so that the constraint binds.
    factors = [np.maximum(rng.standard_normal((length, 2)), 0) for length in (40, 30, 20)]
    x = np.einsum("ir,jr,kr->ijk", *factors) + 0.2 * rng.standard_normal((40, 30, 20))
    x[rng.uniform(size=x.shape) < missing] = np.nan
    model = jp.Parafac(2, constraints=dict.fromkeys(axes, jp.NonNegative()))
    screened, whole = (jp.fit(x, model, screen=screen) for screen in (True, False))
    assert screened.loss == pytest.approx(whole.loss, rel=1e-9)
    assert not screened.starts["sweeps"].equals(whole.starts["sweeps"])
    assert all(screened.factors[axis].min() == 0 for axis in axes)


@quietly
def test_starts_taken_a_block_at_a_time_end_as_they_do_together(monkeypatch):
    together = jp.fit(several_optima(), jp.Parafac(1), starts=21).starts["loss"]
    monkeypatch.setattr(plan, "_BLOCK_BYTES", 1)
    apart = jp.fit(several_optima(), jp.Parafac(1), starts=21)
    assert together.round(6).nunique() > 2
    np.testing.assert_allclose(apart.starts["loss"], together, rtol=1e-8)
    assert apart.loss == pytest.approx(together.min())


class Fragile(jp.Parafac):
    def init(self, key, data):
        params = super().init(key, data)
        return params.with_factor(1, jax.numpy.sqrt(params.factors[1][0, 0]) * params.factors[1])


def test_a_start_that_fails_neither_wins_nor_spoils_the_others():
    fit = jp.fit(noisy(), Fragile(2))
    assert set(fit.starts["status"]) == {"converged", "failed"}
    assert fit.loss == pytest.approx(jp.fit(noisy(), jp.Parafac(2)).loss)


def test_doubtful_results_carry_their_own_warnings():
    with pytest.warns(jp.ConvergenceWarning, match="max_sweeps") as caught:
        assert not jp.fit(noisy(), jp.Parafac(2), max_sweeps=2).converged
    assert caught[0].filename == __file__
    # This array has rank 3, but is the limit of arrays of rank 2 (de Silva and Lim, 2008).
    border = np.zeros(SHAPE)
    border[0, 0, 1] = border[0, 1, 0] = border[1, 0, 0] = 1
    with pytest.warns(jp.DegeneracyWarning, match="orthonormal"):
        fit = jp.fit(border, jp.Parafac(2))
    assert (fit.degenerate, fit.converged) == (True, False)
    with pytest.warns(jp.LocalOptimumWarning, match="more starts"):
        jp.fit(np.random.default_rng(0).standard_normal(SHAPE), jp.pfocv(3), starts=3)


def test_a_progress_bar_shows_on_request_and_not_in_a_pipe(capsys):
    jp.fit(noisy(), jp.Parafac(2))
    assert capsys.readouterr().err == ""
    jp.fit(noisy(), jp.Parafac(2), progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_ctrl_c_stops_a_long_fit():
    script = """if True:
        import contextlib, signal, jaxparafac as jp
        from jaxparafac.fitting import fitting
        signal.signal(signal.SIGINT, signal.default_int_handler)
        x = jp.simulate((20, 20, 20), 3, noise=9).x
        tell = lambda ended: print(ended, "starts have ended", flush=True)
        fitting.progress_bar = lambda *_: contextlib.nullcontext(tell)
        jp.fit(x, jp.Parafac(6), starts=10**6)
    """
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        try:
            assert b"have ended" in child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.slow
def test_two_devices_give_what_one_does():
    script = """if True:
        import jax, jaxparafac as jp
        from jaxparafac.multistart import programs
        from tests.samples import noisy
        programs.advance = None  # The program for one device must not be needed.
        fit = jp.fit(noisy(), jp.Parafac(2))
        halves = jp.split_half(noisy(), jp.Parafac(2), splits=3)
        print(jax.device_count(), *fit.starts["loss"], *halves.lowest)
    """
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    root = Path(__file__).parents[2]
    found = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=root, capture_output=True, text=True
    )
    expected = [
        2,
        *jp.fit(noisy(), jp.Parafac(2)).starts["loss"],
        *jp.split_half(noisy(), jp.Parafac(2), splits=3).lowest,
    ]
    assert found.returncode == 0, found.stderr
    np.testing.assert_allclose(np.array(found.stdout.split(), float), expected, rtol=1e-5)


@pytest.mark.slow
def test_batches_of_decompositions_on_every_core_do_not_deadlock():
    """Two threads that each decompose a large batch once blocked XLA's thread pool for good."""
    script = """if True:
        import jaxparafac as jp
        x = jp.simulate((200, 20, 10), 3, noise=0.3).x
        print(min(jp.split_half(x, jp.pforta(3), splits=25, seed=s).stable for s in range(20)))
    """
    assert (
        float(
            subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300).stdout
        )
        == 1
    )
