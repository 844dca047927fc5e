"""Run the benchmarks, and print each table as Markdown. Nothing else should be running."""

import argparse
import warnings

import jax

import jaxparafac as jp
from benchmarks import (
    accuracy,
    advice,
    constrained,
    coverage,
    devices,
    first_answer,
    heavy,
    limits,
    losses,
    non_negative_parafac2,
    non_negative_tucker,
    optima,
    programs,
    recovery,
    studies,
    workloads,
)

PARTS = {
    "first-answer": first_answer.main,
    "workloads": workloads.main,
    "heavy": heavy.main,
    "losses": losses.main,
    "devices": devices.main,
    "limits": limits.main,
    "programs": programs.main,
    "constrained": constrained.main,
    "non-negative-parafac2": non_negative_parafac2.main,
    "non-negative-tucker": non_negative_tucker.main,
    "vectorized-study": studies.against_fit_many,
    "million-fits": studies.a_million_fits,
    "monte-carlo-errors": studies.monte_carlo_errors,
    "recovery": recovery.main,
    "kiers": accuracy.kiers,
    "coverage": coverage.main,
    "advice": advice.main,
    "optima": optima.main,
}


def main() -> None:
    choices = [*PARTS, *workloads.WORKLOADS, *heavy.JOBS]
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        default=["first-answer", "workloads"],
        help=f"any of: all, {', '.join(choices)}",
    )
    names = parser.parse_args().names
    names = list(PARTS) if names == ["all"] else names
    if unknown := set(names) - set(choices):
        parser.error(f"unknown names: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", jp.JaxparafacWarning)
    print(f"JAX {jax.__version__} on {jax.devices()}")
    if rows := [name for name in names if name in workloads.WORKLOADS]:
        workloads.main(rows)
    if jobs := [name for name in names if name in heavy.JOBS]:
        heavy.main(jobs)
    for name in filter(PARTS.__contains__, names):
        PARTS[name]()


if __name__ == "__main__":
    main()
