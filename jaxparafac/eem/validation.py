"""The field's tests of a model, in words: do the halves agree, and can such spectra exist?"""

from collections.abc import Mapping

import numpy as np

from jaxparafac.data.reading.messages import listing
from jaxparafac.eem.arrays import SAMPLE
from jaxparafac.eem.components import components
from jaxparafac.eem.ridges import RAYLEIGH_WIDTH
from jaxparafac.procedures.advice.outliers import find_outliers
from jaxparafac.procedures.rank import RankChoice
from jaxparafac.procedures.split_half import SplitHalf
from jaxparafac.results.fit import Fit

NOT_VALIDATED = (
    "The halves of the samples do not agree on the spectra, so the model is not validated. Leave "
    "out outliers, crop noisy wavelengths, measure more samples, or fit a lower rank."
)

_MOST_BELOW = 0.15
"""A true component's two spectra overlap a little, which puts this share of its peak below."""


def impossible_emission(fit: Fit) -> list[str]:
    """A sentence on the components that emit below their excitation, if there are any."""
    _, emission, excitation = components(fit)
    dark = emission.index.to_numpy()[:, None] < excitation.index.to_numpy() - RAYLEIGH_WIDTH
    shares = {k: np.outer(emission[k], excitation[k])[dark].max(initial=0) for k in emission}
    if not (bad := {name: share for name, share in shares.items() if share > _MOST_BELOW}):
        return []
    return [
        f"{_components(list(bad))}: The emission at shorter wavelengths than the excitation "
        f"reaches {max(bad.values()):.0%} of the peak, which no fluorophore can do. Look for "
        "scatter that is left, crop noisy wavelengths or fit another rank, and leave the cells "
        "below the Rayleigh ridge at zero, as they are by default."
    ]


def verdict(halves: SplitHalf, fit: Fit) -> str:
    """For the report and for OpenFluor."""
    test = (
        "split-half analysis (S4C6T3: four quarters, six halves, three comparisons) at a Tucker "
        f"congruence of {halves.threshold:g}"
    )
    lowest = f"The lowest congruence is {np.floor(1000 * halves.lowest.min()) / 1000:.3f}"
    if halves.stable == 1:
        return f"Validated by {test}. {lowest}."
    lost = np.array(fit.loadings(SAMPLE).columns)[halves.came_back(fit) < 1]
    return (
        f"Not validated by {test}. {lowest}, and {halves.stable * len(halves.halves):.0f} of the "
        f"three comparisons pass. {_components(list(lost))} did not always come back."
    )


def on_rank(choice: RankChoice, rank: int, congruences: Mapping[int, float]) -> str:
    if rank == choice.rank:
        return f"Rank {rank} is recommended. {choice.reason}"
    lost = ", ".join(f"{congruences[r]:.3f} at rank {r}" for r in sorted(congruences) if r > rank)
    return (
        f"Rank {rank} is the highest that is validated. Rank {choice.rank} predicts held-out cells "
        f"better, so the samples may hold more components than they can pin down: the halves' "
        f"lowest congruence is {lost}."
    )


def unusual_samples(fit: Fit) -> list[str]:
    """Those that the model fits badly, or leans on too heavily."""
    names = fit.loadings(SAMPLE).index
    return [str(names[one.position]) for one in find_outliers(fit, fit.modes.index(SAMPLE))]


def on_samples(fit: Fit) -> str:
    table, found = fit.fit_per_level(SAMPLE), find_outliers(fit, fit.modes.index(SAMPLE))
    sentences = []
    if poor := [one for one in found if one.by_residual]:
        sentences.append(
            f"Badly fitted: {listing(table.index[one.position] for one in poor)}, with up to "
            f"{max(one.error_ratio for one in poor):.1f} times the median sample's squared error."
        )
    if heavy := [table.index[one.position] for one in found if one.by_leverage]:
        sentences.append(f"Of high leverage, and so able to shape a component: {listing(heavy)}.")
    if sentences:
        return " ".join([*sentences, "Look at their plots, and fit again without them to compare."])
    worst = table["explained"].idxmin()
    return (
        f"The worst fitted sample is {str(worst)!r}, of which the model explains "
        f"{table['explained'].min():.1%}."
    )


def _components(names: list[str]) -> str:
    return f"Component{'s' * (len(names) != 1)} {', '.join(map(str, names))}"
