"""Combinations of choices that are not identified, or not offered, each with its reason."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bayescorr.errors import ModelError
from bayescorr.spec.model import Model


def _reasons(model: Model, sizes: Mapping[str, int], sharing: int) -> Iterator[str]:
    labels = sizes.get(model.by or "", 1)
    buckets = sizes.get("segment", 1) * sizes.get("grade", 1)
    given = {*model.priors, *model.fixed}
    linked = model.factors in ("nested", "correlated")

    if linked and labels < 2:
        yield f"factors={model.factors!r} needs at least two labels in {model.by or 'a dim'}."
    if model.loading == "pooled" and labels < 2:
        yield f"loading='pooled' needs at least two labels in {model.by or 'a dim'} to pool."
    if buckets < (needed := {"linear": 2, "quadratic": 3}.get(model.loading, 1)):
        yield f"loading={model.loading!r} needs at least {needed} buckets to draw a curve through."
    if model.factors == "nested" and model.loading not in ("constant", "free"):
        yield (
            f"Nested factors have a rho for each label, bounded below by rho_inter, which "
            f"loading={model.loading!r} would not respect. Use factors='correlated' with it."
        )
    if model.loading not in ("constant", "free") and {"loading", "rho"} & set(model.fixed):
        yield f"loading={model.loading!r} determines rho. To fix rho, use 'constant' or 'free'."

    if model.thresholds == "ordered" and "grade" not in sizes:
        yield "thresholds='ordered' needs a panel with grades."
    if model.thresholds == "pooled" and sizes.get("segment", 1) < 2:
        yield "thresholds='pooled' shrinks segments to their grade, so it needs two or more."
    if model.thresholds == "pooled" and {"threshold", "pd"} & set(model.fixed):
        yield "Fixed thresholds or PDs cannot also be pooled. Use thresholds='free'."
    if model.likelihood == "multinomial" and model.thresholds != "free":
        yield (
            f"thresholds={model.thresholds!r} is not offered for migrations, where each bucket "
            "has its own ordered cut points."
        )
    if model.likelihood == "multinomial" and {"threshold", "pd", "cut"} & set(model.fixed):
        yield "For migrations, fix the whole matrix with fixed={'migration': ...}."

    if model.dynamics == "ar1" and sizes["period"] < 2:
        yield "dynamics='ar1' needs at least two periods."
    if model.distribution == "skew_normal" and (linked or model.dynamics == "ar1"):
        yield (
            "A skew-normal factor is not offered with nested, correlated or AR(1) factors: sums of "
            "skew-normal variables are not skew-normal, so rho_inter, factor_correlation and phi "
            "would not be the correlations that they name. distribution='t' is offered."
        )
    if model.distribution == "multivariate_t" and model.covariates:
        yield (
            "The multivariate t rescales the whole asset value each period, observed covariates "
            "included, so it is not offered with them. distribution='t' is."
        )

    if model.likelihood == "asymptotic" and not model.noise and sharing > 1:
        yield (
            f"Without noise, the rates of {sharing} buckets that share a factor would have to move "
            "in exact step. Use noise=True, or give each bucket its own factor."
        )
    separable = model.dynamics == "ar1" or {"noise", "rho", "loading"} & given
    if model.noise and sharing == 1 and not separable and model.loading != "basel":
        yield (
            "With one bucket to a factor, noise and rho cannot be told apart. Use noise=False, "
            "dynamics='ar1', or a prior or fixed value for one of them."
        )
    if model.censor_at is not None and model.likelihood != "asymptotic":
        yield "censor_at applies to the asymptotic likelihood only."


def check_combination(model: Model, coords: Mapping[str, Sequence[Any]], sharing: int) -> None:
    """Refuse a resolved model for a panel with these labels and ``sharing`` buckets a factor."""
    for reason in _reasons(model, {dim: len(labels) for dim, labels in coords.items()}, sharing):
        raise ModelError(reason)
