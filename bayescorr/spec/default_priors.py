"""The default priors. They depend on the panel's shape, and never on what was observed.

Independent priors on many parameters add up. Together they pull whatever those parameters share,
such as the thresholds' common level, which only the number of periods pins, and through it rho. So
by default each family of parameters has one prior for what it shares, and a learned spread.
"""

from typing import TypeAlias

from bayescorr.spec.design import Design
from bayescorr.spec.prior import Prior

Default: TypeAlias = Prior | float | None
"""A prior; a value that is fixed unless the model says otherwise; or flat within the range."""

_FIRST_LOADING = Prior("Beta", alpha=1.5, beta=2)
INDEPENDENT: dict[str, Default] = {
    "threshold": Prior("Normal", mu=-2, sigma=1.5),
    "threshold_spread": Prior("HalfNormal", sigma=0.5),
    "cut": Prior("Normal", mu=0, sigma=3),
    "loading": _FIRST_LOADING,
    "loading_level": _FIRST_LOADING,
    "loading_spread": Prior("HalfNormal", sigma=0.4),
    "loading_slope": Prior("Normal", mu=0, sigma=0.25),
    "loading_curvature": Prior("Normal", mu=0, sigma=0.1),
    "factor_correlation": Prior("LKJCorr", eta=2),
    "phi": Prior("Uniform", lower=-1, upper=1),
    "nu": Prior("Gamma", alpha=2, beta=0.1),
    "skew": Prior("Normal", mu=0, sigma=2),
    "noise": Prior("Gamma", alpha=3, beta=8),
    "beta": Prior("Normal", mu=0, sigma=0.5),
    "covariate_mean": 0.0,
    "covariate_sd": 1.0,
    "level_shift": Prior("Normal", mu=0, sigma=0.5),
    "trend": Prior("Normal", mu=0, sigma=0.05),
}
"""One prior for each parameter: the defaults of version 0.2, on which its files rest. Never edit
an entry."""

_LOADING = Prior("Beta", alpha=1.5, beta=3)
_PERSISTENCE = Prior("TruncatedNormal", mu=0.3, sigma=0.3, lower=-1, upper=0.9)
_HIERARCHICAL: dict[str, Default] = INDEPENDENT | {
    "pd": Prior("Beta", alpha=0.5, beta=0.5),
    "threshold_mean": Prior("Normal", mu=-2, sigma=1.5),
    "threshold_slope": Prior("Normal", mu=0, sigma=1),
    "threshold_curvature": Prior("Normal", mu=0, sigma=0.2),
    "grade_spread": Prior("Gamma", alpha=2, beta=8),
    "grade_tails": 0.8,
    "segment_spread": Prior("Gamma", alpha=2, beta=4),
    "worst_threshold": Prior("Normal", mu=-1.5, sigma=1.5),
    "step_coefficient": Prior("Normal", mu=0, sigma=1),
    "loading": _LOADING,
    "loading_level": _LOADING,
    "rho_inter": Prior("Beta", alpha=0.5, beta=4),
    "factor_correlation": Prior("LKJCorr", eta=1),
    "phi": _PERSISTENCE,
    "annual_phi": _PERSISTENCE,
    "noise_level": Prior("Gamma", alpha=3, beta=8),
    "noise_spread": Prior("Gamma", alpha=3, beta=10),
    "covariate_spread": Prior("Gamma", alpha=2, beta=5),
}


def effect_sd(covariates: int, scale: float = 3.0) -> float:
    """So that any number of covariates share the same prior on the variance that they explain."""
    return scale / max(covariates, 1) ** 0.5


def _for_this_shape(design: Design) -> dict[str, Default]:
    model, factors = design.model, design.n_factors
    found: dict[str, Default] = {
        # A tighter prior would shrink the effects of a short history, and with them every stress.
        # Heavier tails would let the unexplained part vanish, where the sampler cannot follow.
        "covariate_effect": Prior("Normal", mu=0, sigma=effect_sd(len(model.covariates))),
        "common_correlation": Prior("Uniform", lower=-1 / max(factors - 1, 1), upper=1),
        "residual_correlation": Prior("LKJCorr", eta=factors),
    }
    if model.loading == "free" or model.factors == "nested":
        found["loading_spread"] = Prior("Gamma", alpha=3, beta=9)
    # Steps are sampled as they are, not in units of their spread, so a spread that could shrink
    # to nothing would make a funnel.
    if model.likelihood == "multinomial":
        found |= {"step_spread": 1.0, "grade_spread": 0.3, "threshold_spread": 0.25}
    elif model.thresholds == "ordered":
        found["step_spread"] = 0.6 if design.buckets[0] == 1 else 0.4
    return found


def default_for(design: Design, name: str) -> Default:
    """What holds for a parameter of which the model says nothing."""
    if not design.hierarchical:
        return INDEPENDENT.get(name)
    defaults = _for_this_shape(design)
    if design.defaults == "0.5":
        effect = Prior("StudentT", nu=2, sigma=effect_sd(len(design.model.covariates), 0.7))
        defaults |= {"grade_tails": 0.0, "covariate_effect": effect}
    return defaults.get(name, _HIERARCHICAL.get(name))
