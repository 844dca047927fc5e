"""Threads that compile and run programs side by side, and stop together on Ctrl-C or an error."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

import jax

from jaxparafac.device import current_device

Task = TypeVar("Task")
Item = TypeVar("Item")

_cancellations: ContextVar[tuple[threading.Event, ...]] = ContextVar("cancellations", default=())
"""One event for each `in_parallel` that the current thread is working for."""


@contextmanager
def full_precision() -> Iterator[None]:
    """Allow float64, and forbid the reduced-precision products that GPUs default to."""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        yield


def worker_count() -> int:
    """XLA spreads only large operations over cores, so on a CPU small ones get threads."""
    if current_device().count > 1 or current_device().is_accelerator:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def in_parallel(function: Callable[[Task], Item], items: Iterable[Task]) -> list[Item]:
    """`map` at full precision. On the way out, threads that are still at work are cancelled."""
    items = list(items)
    if len(items) < 2 or worker_count() == 1:
        return list(map(full_precision()(function), items))
    cancelled = threading.Event()
    token = _cancellations.set((*_cancellations.get(), cancelled))
    threads = ThreadPoolExecutor(worker_count())
    try:
        return list(map(_awaited, _submitted(threads, function, items)))
    finally:
        cancelled.set()
        threads.shutdown(cancel_futures=True)
        _cancellations.reset(token)


def at_once(function: Callable[[Task], Item], items: Sequence[Task]) -> list[Item]:
    """`map` for a few short calls that start no threads themselves.

    Starting a thread takes as long as a tenth of a small fit, so these are kept.
    """
    others = _submitted(_standing_threads(), function, items[1:])
    return [function(items[0]), *map(_awaited, others)]


def _submitted(
    threads: ThreadPoolExecutor, function: Callable[[Task], Item], items: Sequence[Task]
) -> list[Future[Item]]:
    """A thread inherits neither the caller's context variables nor its JAX settings."""
    return [threads.submit(copy_context().run, full_precision()(function), item) for item in items]


def _awaited(future: Future[Item]) -> Item:
    """On Windows and in Jupyter, an interrupt does not wake a wait, so the waits are short."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()


@cache
def _standing_threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(worker_count())


def stop_if_cancelled() -> None:
    if any(event.is_set() for event in _cancellations.get()):
        raise InterruptedError
