"""Observed series that explain part of the factor (Kalkbrener and Onwunta 2009, section 7.2)."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.special import polygamma, psi

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.builder import Builder, Dims
from bayescorr.spec.design import Design


@dataclass(frozen=True)
class Explained:
    """The part of a unit-variance factor that the covariates account for."""

    mean: Tensor
    """Over ``[period, factor]``."""
    variance: Tensor
    """Over ``[factor]``."""


def _log_sd_error(design: Design) -> np.ndarray:
    """The mean and sd of the log of a true standard deviation, over a sample's (inverse chi)."""
    series = design.covariate_series
    half = np.maximum(series.effective_length(of_squares=True) - 1, 2) / 2
    # A sample's variance is about its own mean, which takes up one effective observation.
    shortfall = 1 - 1 / series.effective_length()
    return np.stack([np.log(half / shortfall) - psi(half), np.sqrt(polygamma(1, half))]) / 2


def _mean_error(design: Design) -> np.ndarray:
    """A square root of the covariance of the sample's means, in true standard deviations."""
    series = design.covariate_series
    return np.linalg.cholesky(series.correlation) / np.sqrt(series.effective_length())[:, None]


def _long_run_scores(model: Builder) -> Tensor:
    """The covariates about their long-run mean and sd, which their history only estimates."""
    design, dims = model.design, ("covariate",)
    stated = {*design.model.priors, *design.model.fixed}
    # A fixed beta is in the history's own units, and fixed PDs leave no level to be unsure of.
    if "beta" in design.model.fixed:
        stated.add("covariate_sd")
    if "migration" in stated or not model.given("threshold", design.bucket_dims).free.any():
        stated.add("covariate_mean")
    if "covariate_sd" in stated or not design.hierarchical:
        sd = model.parameter("covariate_sd", dims)
    else:
        error = model.data("covariate_sd_error", _log_sd_error)
        says = "the sampling error of log sd"
        drawn = model.normal("log_covariate_sd", error[0], error[1], dims, says)
        sd = model.report("covariate_sd", pt.exp(drawn), dims)
    if "covariate_mean" in stated or not design.hierarchical:
        mean = model.parameter("covariate_mean", dims)
    else:
        error = model.normal("covariate_mean_error", 0.0, 1.0, dims, "0, 1 standard error")
        root = model.data("covariate_mean_root", _mean_error)
        mean = model.report("covariate_mean", sd * pt.dot(root, error), dims)
    return (model.data("covariate_scores", Design.standard_scores) - mean) / sd


def beta_dims(design: Design) -> Dims:
    """Under nested factors, the covariates explain the global one."""
    return (*(() if design.model.factors == "nested" else design.factor_dims), "covariate")


def correlation(model: Builder) -> Tensor:
    """Between the covariates."""
    given = model.given("beta", beta_dims(model.design))

    def checked(design: Design) -> np.ndarray:
        matrix = design.covariate_series.correlation
        beta = np.nan_to_num(given.fixed).reshape(-1, len(matrix))
        if ((beta @ matrix * beta).sum(axis=1) >= 1).any():
            raise ModelError("The fixed beta would explain all of the factor's variance or more.")
        return matrix

    return model.data("covariate_correlation", checked)


def explained_share(model: Builder, coefficients: Tensor) -> Tensor:
    """The variance of each row of coefficients times the covariates, as a column."""
    return (pt.dot(coefficients, model.part(correlation)) * coefficients).sum(axis=1, keepdims=True)


def _beta(model: Builder) -> Tensor:
    """Over ``[factor, covariate]``."""
    design, dims = model.design, beta_dims(model.design)
    given, count = model.given("beta", dims), len(design.model.covariates)
    shape = (len(given.free) // count, count)
    if design.hierarchical and "beta" not in design.model.priors and given.free.all():
        # Effects are in units of the unexplained part, so any size leaves some variance to it.
        effect = model.parameter("covariate_effect", ("covariate",))
        if shape[0] > 1:
            spread, says = model.parameter("covariate_spread"), "covariate_effect, covariate_spread"
            effect = model.normal("factor_effect", effect, spread, dims, says)
        effect = effect.reshape(shape)
        beta = effect / pt.sqrt(1 + explained_share(model, effect))
        return model.report("beta", beta, dims).reshape(shape)
    if given.free.any() and not (given.free.all() and (given.high - given.low == 2).all()):
        raise ModelError("Fix all of beta or none of it, and give it a prior without bounds.")
    beta = model.parameter("beta", dims).reshape(shape)
    if count > 1 and given.free.any():
        model.restrict("explained_share", 1 - explained_share(model, beta))
    return beta


def covariates(model: Builder) -> Explained:
    """Each factor's explained part; under nested factors, that of the global one."""
    design = model.design
    if not design.model.covariates:
        return Explained(pt.as_tensor(np.zeros((design.n_periods, 1))), pt.as_tensor(np.zeros(1)))
    beta = _beta(model)
    return Explained(pt.dot(_long_run_scores(model), beta.T), explained_share(model, beta)[:, 0])
