"""Every parameter that takes a prior or a fixed value: its range and its default prior."""

from dataclasses import dataclass
from math import inf

from bayescorr.model.prior import Prior


@dataclass(frozen=True)
class Entry:
    low: float
    high: float
    prior: Prior | None
    """None where the default prior is on another form of the parameter, or depends on others."""
    closed_below: bool = False

    def admits(self, value: float) -> bool:
        """Whether the parameter can be fixed at ``value``."""
        return self.low < value < self.high or (self.closed_below and value == self.low)


_LOADING = Prior("Beta", alpha=1.5, beta=2)

CATALOGUE = {
    "threshold": Entry(-inf, inf, Prior("Normal", mu=-2, sigma=1.5)),
    "pd": Entry(0, 1, None),
    "threshold_spread": Entry(0, inf, Prior("HalfNormal", sigma=0.5), closed_below=True),
    "cut": Entry(-inf, inf, Prior("Normal", mu=0, sigma=3)),
    "migration": Entry(0, 1 + 1e-12, None, closed_below=True),
    "loading": Entry(0, 1, _LOADING, closed_below=True),
    "rho": Entry(0, 1, None, closed_below=True),
    "loading_level": Entry(0, 1, _LOADING),
    "loading_spread": Entry(0, inf, Prior("HalfNormal", sigma=0.4), closed_below=True),
    "loading_slope": Entry(-inf, inf, Prior("Normal", mu=0, sigma=0.25)),
    "loading_curvature": Entry(-inf, inf, Prior("Normal", mu=0, sigma=0.1)),
    "rho_inter": Entry(0, 1, None, closed_below=True),
    "factor_correlation": Entry(-1, 1 + 1e-12, Prior("LKJCorr", eta=2)),
    "phi": Entry(-1, 1, Prior("Uniform", lower=-1, upper=1)),
    "nu": Entry(2, inf, Prior("Gamma", alpha=2, beta=0.1)),
    "skew": Entry(-inf, inf, Prior("Normal", mu=0, sigma=2)),
    "noise": Entry(0, inf, Prior("Gamma", alpha=3, beta=8)),
    "beta": Entry(-1, 1, Prior("Normal", mu=0, sigma=0.5)),
}

SAME_PARAMETER = (("threshold", "pd", "migration"), ("loading", "rho", "loading_level"))
"""Forms of one quantity, of which a model may constrain one."""
