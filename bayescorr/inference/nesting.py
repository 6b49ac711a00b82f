"""Whether one model is a special case of another."""

from collections.abc import Mapping
from typing import Any

from bayescorr.errors import ModelError
from bayescorr.spec.model import CHOICES, Model

_SPECIAL_CASES: dict[str, dict[Any, set[Any]]] = {
    "factors": {
        "nested": {"single", "independent"},
        "correlated": {"single", "independent", "nested"},
    },
    "loading": {
        "linear": {"constant"},
        "quadratic": {"constant", "linear"},
        "free": {"constant", "linear", "quadratic", "basel"},
    },
    "thresholds": {"free": set(CHOICES["thresholds"]) - {"ordered"}},
    "dynamics": {"ar1": {"iid"}},
    "distribution": {name: {"normal"} for name in ("t", "multivariate_t", "skew_normal")},
    "noise": {True: {False}},
    "likelihood": {},
    "censor_at": {},
}


def _choice(model: Model, name: str) -> object:
    return "free" if name == "loading" and model.factors == "nested" else getattr(model, name)


def require_nested(small: Model, large: Model, one_bucket_a_label: bool) -> None:
    """Refuse two resolved models unless the first restricts the second."""
    differences = [
        name
        for name, cases in _SPECIAL_CASES.items()
        if _choice(small, name) not in {_choice(large, name), *cases.get(_choice(large, name), ())}
    ]
    uses_by = small.factors != "single" or small.loading == "free"
    if uses_by and small.by != large.by:
        differences.append("by")
    is_curve = small.loading in ("linear", "quadratic", "basel")
    if is_curve and _choice(large, "loading") == "free" and not one_bucket_a_label:
        differences.append("loading")
    if not set(small.covariates) <= set(large.covariates):
        differences.append("covariates")
    for name, value in large.fixed.items():
        kept = small.fixed.get(name)
        partly = (
            isinstance(value, Mapping)
            and isinstance(kept, Mapping)
            and value.items() <= kept.items()
        )
        if kept != value and not partly:
            differences.append(f"fixed {name}")
    if differences:
        raise ModelError(
            f"The models are not nested (see {differences[0]}), so the likelihood ratio has no "
            "chi-square distribution. Compare their fits with bayescorr.compare."
        )
