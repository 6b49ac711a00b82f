"""Every parameter that takes a prior or a fixed value, with its range."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Range:
    low: float = -inf
    high: float = inf
    closed_below: bool = False

    def admits(self, value: float) -> bool:
        """Whether the parameter can be fixed at ``value``."""
        return self.low < value < self.high or (self.closed_below and value == self.low)


_REAL, _POSITIVE, _SPREAD = Range(), Range(0), Range(0, closed_below=True)
_SHARE, _CORRELATION = Range(0, 1, closed_below=True), Range(-1, 1)

CATALOGUE = {
    "threshold": _REAL,
    "pd": Range(0, 1),
    "pd_probit": _REAL,
    "threshold_mean": _REAL,
    "threshold_slope": _REAL,
    "threshold_curvature": _REAL,
    "grade_spread": _SPREAD,
    "grade_tails": _SPREAD,
    "segment_spread": _SPREAD,
    "threshold_spread": _SPREAD,
    "worst_threshold": _REAL,
    "step_coefficient": _REAL,
    "step_spread": _POSITIVE,
    "cut": _REAL,
    "migration": Range(0, 1 + 1e-12, closed_below=True),
    "level_shift": _REAL,
    "trend": _REAL,
    "loading": _SHARE,
    "rho": _SHARE,
    "loading_level": Range(0, 1),
    "loading_spread": _SPREAD,
    "loading_slope": _REAL,
    "loading_curvature": _REAL,
    "rho_inter": _SHARE,
    "factor_correlation": Range(-1, 1 + 1e-12),
    "common_correlation": _CORRELATION,
    "residual_correlation": _CORRELATION,
    "phi": _CORRELATION,
    "annual_phi": _CORRELATION,
    "nu": Range(2),
    "skew": _REAL,
    "noise": _POSITIVE,
    "noise_level": _POSITIVE,
    "noise_spread": _SPREAD,
    "beta": _CORRELATION,
    "covariate_effect": _REAL,
    "covariate_spread": _SPREAD,
    "covariate_mean": _REAL,
    "covariate_sd": _POSITIVE,
}

SAME_PARAMETER = (
    ("threshold", "pd", "migration", "pd_probit"),
    ("loading", "rho", "loading_level"),
    ("phi", "annual_phi"),
)
"""Forms of one quantity, of which a model may constrain one."""

CORRELATION_MATRICES = ("factor_correlation", "residual_correlation")

_AUXILIARY = {
    *("pd_probit", "pd_level", "pd_probit_level", "rho_level", "segment_effect", "log_step"),
    *("grade_log_step", "log_slope", "log_noise", "factor_effect", "covariate_mean_error"),
    *("log_covariate_sd", "partial_correlation", "inner_cut", "unseen_factor", "residual"),
    *(
        "factor_unit",
        "global_unit",
        "scale_unit",
        "residual_unit",
        "threshold_unit",
        "whitened",
        "log_grade_scale",
    ),
}


def is_model_variable(name: str) -> bool:
    """Whether a name in a posterior means one of the model's own quantities."""
    derived = ("factor", "global_factor", "scale", "rho_conditional", "threshold_level")
    return (name in CATALOGUE or name in derived) and not is_auxiliary(name)


def is_auxiliary(name: str) -> bool:
    """Whether a built-in model's posterior has a variable only so that PyMC can run it."""
    return name in _AUXILIARY or name.startswith("free_")
