"""How the factors of one period are related: single, independent, nested or correlated."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor, lower_inverse
from bayescorr.errors import ModelError
from bayescorr.model.builder import Builder, Dims
from bayescorr.model.covariates import Explained, covariates
from bayescorr.model.loadings import loadings
from bayescorr.spec.default_priors import default_for
from bayescorr.spec.prior import Prior
from bayescorr.spec.values import by_label

_LEAST_OWN_VARIANCE = 1e-9
"""Keeps the nested correlation matrix invertible where rho_inter equals a rho."""


@dataclass(frozen=True)
class Linkage:
    """The correlation matrix of linked factors."""

    correlation: Tensor
    precision: Tensor
    log_determinant: Tensor
    common: Tensor | None = None
    own: Tensor | None = None
    """Where each factor is ``common * global + own * its own``, as quadrature needs."""

    @property
    def total(self) -> Tensor:
        """The sum of the matrix."""
        if self.common is None or self.own is None:
            return self.correlation.sum()
        return self.common.sum() ** 2 + (self.own**2).sum()


@dataclass(frozen=True)
class Factors:
    """What covariates explain of each factor, and the linkage of the rest; None if unrelated."""

    explained: Explained
    linkage: Linkage | None = None


def nested(model: Builder) -> Factors:
    """Factors that share a global one (Demey et al. 2004, eq. 12)."""
    loading, whole = model.part(loadings), model.part(covariates)
    rho = model.report("rho", loading.at(None), loading.dims)
    share = pt.minimum(pt.sqrt(loading.rho_inter) / pt.sqrt(rho), 1.0)
    explained = Explained(whole.mean * share, whole.variance * share**2)
    common = share * pt.sqrt((1 - whole.variance) / (1 - explained.variance))
    variance = 1 - (1 - _LEAST_OWN_VARIANCE) * common**2
    identity, ratio = np.eye(model.design.n_factors), common / variance
    gain = 1 + (common * ratio).sum()
    linkage = Linkage(
        correlation=identity * variance + common[:, None] * common,
        precision=identity / variance - ratio[:, None] * ratio / gain,
        log_determinant=pt.log(variance).sum() + pt.log(gain),
        common=common,
        own=pt.sqrt(variance),
    )
    return Factors(explained, linkage)


def _fixed_cholesky(model: Builder, name: str, dims: Dims) -> Tensor:
    design, value = model.design, model.design.model.fixed[name]
    matrix = by_label(value, {dim: design.coords[dim] for dim in dims}, name)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    diagonal = np.eye(len(matrix), dtype=bool)
    matrix[diagonal & (np.isnan(matrix) | isinstance(value, float))] = 1.0
    valid = np.allclose(matrix, matrix.T) and np.allclose(matrix[diagonal], 1)
    if not valid or np.linalg.eigvalsh(matrix)[0] <= 1e-10:
        raise ModelError(
            f"A fixed {name} must be one number for all pairs, or give every pair, and make a "
            "positive definite matrix with ones on its diagonal."
        )
    model.use("fixed", name)
    return pt.as_tensor(np.linalg.cholesky(matrix))


def _cholesky(model: Builder, name: str, dims: Dims) -> Tensor:
    """Of a matrix that is fixed, or has an LKJ prior: independent Beta partial correlations."""
    design, size = model.design, model.design.n_factors
    if name in design.model.fixed:
        return _fixed_cholesky(model, name, dims)
    prior = design.model.priors.get(name, default_for(design, name))
    if not isinstance(prior, Prior) or not isinstance(eta := prior.arguments["eta"], float):
        raise ModelError("The eta of an LKJCorr prior is one number.")
    model.use("prior", name)
    model.priors[name] = prior
    rows, columns = np.tril_indices(size, -1)
    drawn = model.partial_correlations(eta + (size - 2 - columns) / 2)
    source = np.eye(size, dtype=int)
    source[rows, columns] = 2 + np.arange(len(rows))
    partial = pt.concatenate([np.array([0.0, 1.0]), drawn])[source.ravel()].reshape((size, size))
    lost = pt.concatenate([np.zeros(2), pt.log1p(-drawn * drawn)])[source.ravel()]
    remaining = pt.dot(lost.reshape((size, size)), np.triu(np.ones((size, size)), 1))
    return partial * pt.exp(remaining / 2)


def _about_common(model: Builder, dims: Dims) -> tuple[Tensor, Tensor, Tensor]:
    """A root of the matrix, that root's inverse, and its log determinant.

    An LKJ prior is centred on unrelated factors, and weighs as much as a period for each of them.
    This centres it on a common correlation instead: the matrix is ``A W A`` scaled to a unit
    diagonal, where ``A A`` has that correlation everywhere and ``W`` has the LKJ prior.
    """
    size = model.design.n_factors
    common = model.parameter("common_correlation")
    cholesky = _cholesky(model, "residual_correlation", dims)
    ratio = pt.sqrt((1 + (size - 1) * common) / (1 - common))
    root = cholesky + (ratio - 1) * cholesky.sum(axis=0) / size
    length = pt.sqrt((root * root).sum(axis=1))
    inverse = lower_inverse(cholesky)
    inverse = inverse + (1 / ratio - 1) * inverse.sum(axis=1, keepdims=True) / size
    log_determinant = _log_diagonal(cholesky) + pt.log(ratio) - pt.log(length).sum()
    return root / length[:, None], inverse * length, log_determinant


def _log_diagonal(matrix: Tensor) -> Tensor:
    return pt.log((matrix * np.eye(matrix.type.shape[0])).sum(axis=1)).sum()


def correlated(model: Builder) -> Factors:
    """Factors with any correlation matrix (Kalkbrener and Onwunta 2009, eq. 20)."""
    design, size = model.design, model.design.n_factors
    dims = (*design.by_dims, f"other_{design.model.by}")
    stated = "factor_correlation" in {*design.model.priors, *design.model.fixed}
    if design.hierarchical and size > 2 and not stated:
        if (given := model.given("common_correlation")).low.min(initial=1) < -1 / (size - 1) or (
            given.fixed[0] <= -1 / (size - 1)
        ):
            raise ModelError(
                f"{size} factors cannot share a correlation below {-1 / (size - 1):.3g}. Give "
                "common_correlation a value or a lower bound above that."
            )
        root, inverse, log_determinant = _about_common(model, dims)
    else:
        root = _cholesky(model, "factor_correlation", dims)
        inverse, log_determinant = lower_inverse(root), _log_diagonal(root)
    identity = np.eye(size)
    matrix = model.report(
        "factor_correlation", pt.dot(root, root.T) * (1 - identity) + identity, dims
    )
    split = (matrix[:, 0], pt.sqrt(1 - matrix[0, 1] ** 2) * identity[1]) if size == 2 else ()
    linkage = Linkage(matrix, pt.dot(inverse.T, inverse), 2 * log_determinant, *split)
    return Factors(model.part(covariates), linkage)


def factors(model: Builder) -> Factors:
    """The model's factor structure."""
    linked = {"nested": nested, "correlated": correlated}.get(model.design.model.factors)
    return linked(model) if linked else Factors(model.part(covariates))
