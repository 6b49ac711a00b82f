"""The Basel internal-ratings-based formulas."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from bayescorr.classical.arguments import one_of
from bayescorr.errors import ModelError
from bayescorr.numerics.vasicek import basel_correlation, conditional_pd

LEVEL = 0.999
WHOLESALE = ("corporate", "sme", "financial")
ASSET_CLASSES = (*WHOLESALE, "mortgage", "revolving", "other_retail")


def regulatory_correlation(
    pd: ArrayLike, asset_class: str = "corporate", sales: ArrayLike | None = None
) -> np.ndarray:
    """The prescribed asset correlation.

    Parameters
    ----------
    asset_class : {"corporate", "sme", "financial", "mortgage", "revolving", "other_retail"}
        "financial" is for large or unregulated financial institutions.
    sales : annual, in millions of euros; for "sme" only, where the rule bounds it at 5 and 50
    """
    one_of("asset_class", asset_class, ASSET_CLASSES)
    pd = np.asarray(pd, dtype=float)
    if (sales is None) == (asset_class == "sme"):
        raise ModelError("sales is needed for asset_class='sme', and for no other.")
    if not ((pd >= 0) & (pd < 1)).all():
        raise ModelError("A PD is a fraction from 0 up to 1.")
    if sales is not None:
        return basel_correlation(pd) - 0.04 * (50 - np.clip(sales, 5, 50)) / 45
    if asset_class in WHOLESALE:
        return basel_correlation(pd) * (1.25 if asset_class == "financial" else 1.0)
    if asset_class == "other_retail":
        return 0.16 - 0.13 * np.expm1(-35 * pd) / np.expm1(-35.0)
    return np.full(pd.shape, 0.15 if asset_class == "mortgage" else 0.04)


def maturity_adjustment(pd: np.ndarray, maturity: ArrayLike, asset_class: str) -> np.ndarray:
    if asset_class not in WHOLESALE:
        return np.ones(pd.shape)
    if (pd < 1e-5).any() or (np.asarray(maturity) <= 0).any():
        raise ModelError(
            "The maturity adjustment needs a positive maturity, and breaks down below "
            "a PD of 0.001%."
        )
    b = (0.11852 - 0.05478 * np.log(pd)) ** 2
    return (1 + np.subtract(maturity, 2.5) * b) / (1 - 1.5 * b)


def irb_capital(
    pd: ArrayLike,
    lgd: ArrayLike = 0.45,
    maturity: ArrayLike = 2.5,
    asset_class: str = "corporate",
    *,
    sales: ArrayLike | None = None,
    rho: ArrayLike | None = None,
) -> np.ndarray:
    """Capital per unit of exposure; the risk weight is 12.5 times this.

    No floor, cap or scaling factor is applied. ``rho`` replaces the prescribed correlation.
    """
    prescribed = regulatory_correlation(pd, asset_class, sales)
    pd, lgd, rho = (
        np.asarray(pd, float),
        np.asarray(lgd, float),
        np.asarray(prescribed if rho is None else rho),
    )
    if not ((lgd >= 0) & (lgd <= 1)).all() or not ((rho >= 0) & (rho < 1)).all():
        raise ModelError("lgd and rho are fractions between 0 and 1.")
    unexpected = conditional_pd(ndtri(pd), rho, -ndtri(LEVEL)) - pd
    return lgd * unexpected * maturity_adjustment(pd, maturity, asset_class)
