"""How a factor moves from one period to the next."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.model.builder import Builder


def earlier(series: Tensor) -> Tensor:
    """Each period's predecessor, along the first axis; zero for the first."""
    return pt.concatenate([np.zeros((1, *series.type.shape[1:])), series[:-1]])


def later(series: Tensor) -> Tensor:
    """Each period's successor, along the first axis; zero for the last."""
    return pt.concatenate([series[1:], np.zeros((1, *series.type.shape[1:]))])


@dataclass(frozen=True)
class Dynamics:
    """A stationary Gaussian series of unit variance. All arrays are ``[period, 1]``."""

    carry: Tensor
    """The correlation with the period before."""
    phi: Tensor | None = None

    @property
    def persistent(self) -> bool:
        return self.phi is not None

    @property
    def variance_of_mean(self) -> Tensor:
        """Of the best estimate of the series' level, were the periods consecutive."""
        phi = 0.0 if self.phi is None else self.phi
        return (1 + phi) / (self.carry.type.shape[0] * (1 - phi) + 2 * phi)

    @property
    def innovation_variance(self) -> Tensor:
        return 1 - self.carry * self.carry

    @property
    def precision_below(self) -> Tensor:
        return -self.carry / self.innovation_variance

    @property
    def precision(self) -> Tensor:
        """The diagonal of the series' tridiagonal precision matrix."""
        return 1 / self.innovation_variance - later(self.carry * self.precision_below)

    def pull_of_neighbours(self, series: Tensor) -> Tensor:
        """Minus the off-diagonal part of the precision, times the series."""
        return -self.precision_below * earlier(series) - later(self.precision_below * series)


def dynamics(model: Builder) -> Dynamics:
    """Independent periods, or an AR(1) that decays across gaps (Miu and Ozdemir 2007, eq. 11)."""
    periods = model.design.n_periods
    if model.design.model.dynamics == "iid":
        return Dynamics(pt.as_tensor(np.zeros((periods, 1))))
    phi = model.report("phi", model.parameter("phi"))
    carry = pt.concatenate([np.zeros(1), phi ** model.data("gaps", lambda design: design.gaps)])
    return Dynamics(carry.reshape((periods, 1)), phi)
