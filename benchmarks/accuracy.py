"""Simulations of how often the answers are right. None of them is timed."""

import itertools

import numpy as np

import jaxparafac as jp
from benchmarks.timing import header, row, verdict


def kiers() -> None:
    """Kiers's (1993) 480 exact DEDICOM arrays, with normal A and R and uniform saliences."""
    rng, explained = np.random.default_rng(0), []
    for size, slices, rank in itertools.product((6, 10), (3, 6), (2, 3)):
        general, halves, roots = rng.standard_normal((3, 20, rank, rank))
        relations = np.concatenate([general, halves + halves.mT, roots @ roots.mT])
        a, d = rng.standard_normal((60, size, rank)), rng.uniform(size=(60, slices, rank))
        xs = np.einsum("nip,nkp,npq,nkq,njq->nijk", a, d, relations, d, a)
        explained += list(jp.fit_many(xs, jp.Dedicom(rank)).explained)
    header("Kiers's 480 arrays", "Ours", "Target", "")
    for level, most in [(0.99, 0), (0.999, 5)]:
        count = np.sum(np.array(explained) < level)
        row(f"Below a fit of {level:.1%}", count, f"at most {most}", verdict(count <= most))
