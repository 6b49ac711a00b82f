"""Synthetic portfolios shaped like a bank's. Each kind comes at several sizes and PD levels."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import bayescorr as bc
from bayescorr.simulation.panels import draw_panel, true_point

AR1, ORDERED = bc.Model(dynamics="ar1"), bc.Model(thresholds="ordered")
CORRELATED, MACRO = bc.Model(factors="correlated"), bc.Model(covariates=["macro"])
NOTCHED = np.array([1, 1.5, 2, 3, 5, 6, 7, 10, 15, 25, 35, 55, 100, 200, 500, 900, 2500]) / 1e4
"""A scale that is flat at the top and jumps at the bottom, as agencies' are."""


@dataclass(frozen=True)
class Portfolio:
    """``pd`` is over ``[segment, grade]`` or ``[grade]``, or for migrations a matrix by label."""

    periods: int
    pd: object
    obligors: object
    rho: float
    model: bc.Model = field(default_factory=bc.Model)
    more: dict = field(default_factory=dict)
    """The model's other parameters."""
    as_rates: bool = False
    macro_phi: float = 0.0
    macro_years: int = 0
    """How long the covariate's history runs before the panel."""

    @property
    def years(self):
        return range(2025 - self.periods, 2025)

    def truth(self, macro=None):
        name = "migration" if isinstance(self.pd, dict) else "pd"
        params = {name: self.pd, "rho": self.rho} | self.more
        if self.model.covariates:
            macro = self._macro(np.random.default_rng(0)) if macro is None else macro
            # The series is standard normal in the long run, whatever this sample shows.
            values = macro["macro"].to_numpy()
            params |= {"covariate_mean": -values.mean() / values.std()}
            params |= {"covariate_sd": 1 / values.std()}
        labels = {}
        if self.model.factors != "single":
            labels = {"segments": [f"S{i + 1}" for i in range(len(self.pd))]}
        return true_point(self.model, params, self.years, self.obligors, covariates=macro, **labels)

    def _macro(self, rng):
        values = rng.normal(size=self.periods + self.macro_years)
        for t in range(1, len(values)):
            values[t] = self.macro_phi * values[t - 1] + np.sqrt(1 - self.macro_phi**2) * values[t]
        return pd.DataFrame({"macro": values}, range(2025 - len(values), 2025))

    def draw(self, rng, truth):
        point = self.truth(self._macro(rng)) if self.model.covariates else truth
        panel = draw_panel(point, point.fresh_economy(rng), rng)
        if not self.as_rates:
            return panel
        table = panel.to_frame()
        table["default_rate"] = (table.pop("defaults") / table["obligors"]).round(4)
        return bc.read(table)


def _segments(count, pds, spread=0.25):
    """Segments that differ in level and, a little, in the shape of their scale."""
    rng = np.random.default_rng(count)
    effects = spread * np.linspace(-1.6, 1.6, count)[:, None]
    return ndtr(ndtri(pds) + effects + rng.normal(0, spread / 4, (count, len(pds))))


def _thin_top(grades, most):
    """Few obligors in the best grades, most in the middle of the scale."""
    return np.maximum(most * np.exp(-(np.linspace(-2.4, 1.6, grades) ** 2) / 2), 20).astype(int)


def _matrix(pds):
    """Most stay; the chance of a move halves with each grade moved."""
    names = [f"G{i + 1:02d}" for i in range(len(pds))]
    moved = np.subtract.outer(range(len(pds)), range(len(pds)))
    odds = np.where(moved == 0, 1.0, np.where(moved < 0, 0.2, 0.14) * 0.5 ** np.abs(moved))
    rows = np.column_stack([odds / odds.sum(axis=1, keepdims=True) * (1 - pds[:, None]), pds])
    return pd.DataFrame(rows, names, [*names, "D"]).to_dict("index")


def _sectors(count, periods, pds, obligors, rho, correlation):
    more = {"factor_correlation": correlation}
    return Portfolio(periods, _segments(count, pds), obligors, rho, CORRELATED, more)


LOW, MASTER = np.geomspace(0.0001, 0.01, 20), np.geomspace(0.0003, 0.2, 20)
SIX, RETAIL = np.geomspace(0.001, 0.1, 6), np.geomspace(0.002, 0.15, 8)
KINDS = {
    "Master scale": {
        "20 grades, 0.01 to 1%, 8 years": Portfolio(8, LOW, 1000, 0.2),
        "17 notches, 0.01 to 25%, 10 years": Portfolio(10, NOTCHED, 300, 0.12),
        "12 grades, 0.1 to 20%, 15 years": Portfolio(15, np.geomspace(0.001, 0.2, 12), 5000, 0.05),
    },
    "Master scale, AR(1)": {
        "20 grades, 0.01 to 1%, 8 years, phi 0.3": Portfolio(8, LOW, 1000, 0.2, AR1, {"phi": 0.3}),
        "17 notches, 15 years, phi 0.6": Portfolio(15, NOTCHED, 300, 0.12, AR1, {"phi": 0.6}),
    },
    "Segments": {
        "10 x 6 grades, 10 years": Portfolio(10, _segments(10, SIX), 200, 0.15),
        "5 x 12 thin grades, 8 years": Portfolio(8, _segments(5, MASTER[:12], 0.1), 80, 0.1),
    },
    "Ordered": {
        "20 grades, thin top, 10 years": Portfolio(10, MASTER, _thin_top(20, 600), 0.15, ORDERED),
        "17 notches, thin top, 12 years": Portfolio(12, NOTCHED, _thin_top(17, 250), 0.1, ORDERED),
    },
    "Sectors": {
        **{
            f"13, 15 years, correlation {r}": _sectors(13, 15, np.array([0.02]), 1000, 0.15, r)
            for r in (0.0, 0.5, 0.8)
        },
        "6 x 3 grades, 10 years, correlation 0.5": _sectors(6, 10, SIX[1::2], 300, 0.1, 0.5),
    },
    "Migrations": {
        "20 grades, 10 years": Portfolio(10, _matrix(MASTER), 300, 0.08),
        "8 grades, 12 years": Portfolio(12, _matrix(np.geomspace(0.0001, 0.1, 8)), 1000, 0.04),
    },
    "Retail, AR(1)": {
        "8 grades, 8 years, phi 0": Portfolio(8, RETAIL, 20_000, 0.02, AR1, {"phi": 0.0}),
        "8 grades, 8 years, phi 0.5": Portfolio(8, RETAIL, 20_000, 0.02, AR1, {"phi": 0.5}),
        "4 grades, 12 years, phi 0.3": Portfolio(12, RETAIL[::2], 5000, 0.04, AR1, {"phi": 0.3}),
    },
    "Covariate": {
        "R^2 0.8, 12 years": Portfolio(12, SIX, 1000, 0.12, MACRO, {"beta": 0.8**0.5}),
        "R^2 0.5, persistent, 10 years of 35": Portfolio(
            10, SIX[2:], 300, 0.15, MACRO, {"beta": 0.5**0.5}, macro_phi=0.6, macro_years=25
        ),
    },
    "Rates with obligors": {
        "one series, 0.2%, 15 years": Portfolio(15, 0.002, 1000, 0.15, as_rates=True),
        "6 grades, 0.05 to 5%, 10 years": Portfolio(10, SIX / 2, 437, 0.15, as_rates=True),
    },
    "Hardly a default": {
        "0.32% of 100, 10 years": Portfolio(10, 0.0032, 100, 0.2),
        "0.1% of 400, 15 years": Portfolio(15, 0.001, 400, 0.12),
    },
}
PORTFOLIOS = {
    f"{kind}: {name}": each for kind, part in KINDS.items() for name, each in part.items()
}
