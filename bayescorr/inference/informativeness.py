"""The parameters that the data say little about."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayescorr.display import counted, listed
from bayescorr.model.beliefs import Belief
from bayescorr.model.design import Design
from bayescorr.model.prior import scipy_twin

_BARELY_NARROWED = 0.7
"""The posterior's interquartile range over the prior's, above which the data have said little."""
_PERIODS_PER_FACTOR = 10
"""An LKJ prior on K factors weighs about as much as K periods in which they were unrelated."""
_ALSO = {"threshold": "pd", "pd": "threshold", "loading": "rho", "rho": "loading"}


def _names(design: Design, name: str, dims: tuple[str, ...], chosen: np.ndarray) -> list[str]:
    return np.array(design.entry_names(name, dims))[chosen.ravel()].tolist()


def _one_sided(design: Design, posterior: xr.Dataset) -> tuple[list[str], list[str]]:
    """Buckets whose data bound their PD from one side only, or not at all."""
    if "pd" not in posterior:
        return [], []
    seen, dims = design.observations, design.bucket_dims
    moving = np.ptp(posterior["pd"].values, axis=(0, 1)).reshape(design.buckets) > 1e-15
    defaults = (seen.counts[0] + seen.gaussian).sum(axis=0) > 0
    survivors = (seen.counts[1:].sum(axis=0) + seen.gaussian).sum(axis=0) > 0
    advice = ""
    if design.model.thresholds == "free" and design.model.likelihood != "multinomial":
        if len(design.coords.get("segment", ())) > 1 and "grade" in dims:
            advice = (
                ' thresholds="pooled" borrows from other segments, "ordered" from other grades.'
            )
        elif len(design.coords.get("grade", ())) > 1:
            advice = ' thresholds="ordered" keeps a grade\'s PD between those of its neighbours.'
        elif not defaults.any() and not {"pd", "threshold"} & set(design.model.priors):
            advice = ' That bound may be too low: the model "low_default" has a more prudent prior.'
    names, notes = [], []
    for chosen, cause, bound in (
        (~defaults & survivors, "No default was seen", ": the data only bound it from above"),
        (defaults & ~survivors, "Every obligor defaulted", ": the data only bound it from below"),
        (~defaults & ~survivors, "Nothing was observed", ""),
    ):
        if found := _names(design, "pd", dims, chosen & moving):
            names += found + _names(design, "threshold", dims, chosen & moving)
            where = (
                f" in {listed([name[3:-1].replace(', ', ' ') for name in found])}" if dims else ""
            )
            notes.append(f"{cause}{where}, so that PD rests on the prior{bound}.{advice}")
    return names, notes


def _barely_narrowed(design: Design, posterior: xr.Dataset, belief: Belief) -> list[str]:
    name = belief.name
    if belief.prior is None or name not in posterior:
        return []
    if posterior[name][0, 0].size != belief.free.size:  # the prior is on a common level
        name = {"threshold": "threshold_level", "loading": "loading_level"}.get(name, "")
        if name not in posterior:
            return []
    draws = posterior[name].values.reshape(-1, belief.free.size)[:, belief.free]
    prior = scipy_twin(belief.prior.name, belief.arguments)
    spread = np.subtract(*np.quantile(draws, [0.75, 0.25], axis=0))
    chosen = belief.free.copy()
    # A posterior that has moved away from the prior has learnt something, however wide it is.
    stayed = np.abs(prior.cdf(np.median(draws, axis=0)) - 0.5) < 0.3
    chosen[belief.free] = stayed & (spread > _BARELY_NARROWED * (prior.ppf(0.75) - prior.ppf(0.25)))
    dims = tuple(map(str, posterior[name].dims[2:]))
    twin = _ALSO.get(name, "")
    return [
        n for form in (name, twin) if form in posterior for n in _names(design, form, dims, chosen)
    ]


def _shrunk_correlations(design: Design) -> list[str]:
    model, count = design.model, design.n_factors
    if model.factors != "correlated" or "factor_correlation" in model.fixed:
        return []
    if count < 4 or design.n_periods > _PERIODS_PER_FACTOR * count:
        return []
    return [
        f"With {count} factors on {counted(design.n_periods, 'period')}, the prior pulls the "
        'factor correlations towards zero, which understates concentration. Fit factors="nested" '
        "beside it."
    ]


def prior_driven(
    design: Design, posterior: xr.Dataset, beliefs: Mapping[str, Belief]
) -> tuple[list[str], list[str]]:
    """Their names, and sentences about them."""
    names, notes = _one_sided(design, posterior)
    vague = [
        name
        for belief in beliefs.values()
        for name in _barely_narrowed(design, posterior, belief)
        if name not in names
    ]
    if not design.observations.counts[0].any() and not design.observations.gaussian.any():
        dims = tuple(map(str, posterior["rho"].dims[2:]))
        moving = np.ptp(posterior["rho"].values, axis=(0, 1)) > 0
        if design.model.likelihood != "multinomial":
            vague += [n for form in ("rho", "loading") for n in _names(design, form, dims, moving)]
    vague = list(dict.fromkeys(vague))
    if shown := [name for name in vague if name.split("[")[0] not in ("threshold", "loading")]:
        advice = ' loading="pooled" or "constant" shares what is known.' * any(
            "rho[" in n for n in shown
        )
        notes.append(
            f"The data say little about {listed(shown)}: the posterior is close to the "
            f"prior.{advice}"
        )
    return names + vague, notes + _shrunk_correlations(design)
