"""How the factors of one period are related: single, independent, nested or correlated."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor, lower_inverse
from bayescorr.errors import ModelError
from bayescorr.model.catalogue import CATALOGUE
from bayescorr.model.scope import Primitive, Scope
from bayescorr.model.spec import Model
from bayescorr.model.values import by_label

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


def inter_correlation(scope: Scope) -> Tensor | None:
    """Under nested factors, the asset correlation between labels (Demey et al. 2004, eq. 10)."""
    design = scope.design
    if design.model.factors != "nested":
        return None
    rho = scope.belief("rho", design.by_dims)
    ceiling = float(np.concatenate([rho.fixed[~rho.free], rho.high]).min())
    given = design.model.fixed.get("rho_inter")
    if ceiling == 0 or (isinstance(given, float) and given > ceiling * (1 + 1e-12)):
        raise ModelError("Nested factors need every rho above zero and at or above rho_inter.")
    rho_inter = scope.parameter("rho_inter", (), 0.04, ceiling=ceiling)
    scope.report("rho_inter", rho_inter)
    return rho_inter


def global_share(scope: Scope, rho_inter: Tensor, rho: Tensor) -> Tensor:
    """Each nested factor's correlation with the global one."""
    model = scope.design.model
    rho = rho.reshape((scope.design.n_factors,))
    if "rho_inter" not in {*model.priors, *model.fixed}:
        # Uniform below the smallest rho, which leaves the prior of each rho as it was stated.
        scope.log_prior = scope.log_prior - pt.log(rho.min())
        scope.stated_priors["rho_inter"] = "Uniform(lower=0, upper=the smallest rho)"
    return pt.minimum(pt.sqrt(rho_inter) / pt.sqrt(rho), 1.0)


def nested(common: Tensor) -> Linkage:
    """Factors that share a global one (Demey et al. 2004, eq. 12)."""
    variance = 1 - (1 - _LEAST_OWN_VARIANCE) * common**2
    identity, ratio = np.eye(common.type.shape[0]), common / variance
    gain = 1 + (common * ratio).sum()
    return Linkage(
        correlation=identity * variance + common[:, None] * common,
        precision=identity / variance - ratio[:, None] * ratio / gain,
        log_determinant=pt.log(variance).sum() + pt.log(gain),
        common=common,
        own=pt.sqrt(variance),
    )


def _fixed_cholesky(scope: Scope, dims: tuple[str, ...]) -> Tensor:
    design = scope.design
    value = design.model.fixed["factor_correlation"]
    matrix = by_label(value, {dim: design.coords[dim] for dim in dims}, "factor_correlation")
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    diagonal = np.eye(len(matrix), dtype=bool)
    matrix[diagonal & (np.isnan(matrix) | isinstance(value, float))] = 1.0
    valid = np.allclose(matrix, matrix.T) and np.allclose(matrix[diagonal], 1)
    if not valid or np.linalg.eigvalsh(matrix)[0] <= 1e-10:
        raise ModelError(
            "A fixed factor_correlation must be one number for all pairs, or give every pair, and "
            "make a positive definite matrix with ones on its diagonal."
        )
    scope.used.add("fixed factor_correlation")
    return pt.as_tensor(np.linalg.cholesky(matrix))


def lkj_eta(model: Model) -> float:
    prior = model.priors.get("factor_correlation", CATALOGUE["factor_correlation"].prior)
    if prior is None or not isinstance(eta := prior.arguments["eta"], float):
        raise ModelError("The eta of an LKJCorr prior is one number.")
    return eta


def _lkj_cholesky(scope: Scope, dims: tuple[str, ...]) -> Tensor:
    """From partial correlations, which are independent Beta variables under the LKJ prior."""
    design, size = scope.design, scope.design.n_factors
    eta = lkj_eta(design.model)
    scope.used.add("prior factor_correlation")
    scope.stated_priors["factor_correlation"] = f"LKJCorr(eta={eta:g})"
    rows, columns = np.tril_indices(size, -1)
    names = np.reshape(design.entry_names("factor_correlation", dims), (size, size))
    raw = scope.coordinates(names[rows, columns].tolist(), lambda _: 0.6 / (1 + columns))
    scope.primitives.append(Primitive("factor_correlation", raw))
    log_unexplained = np.log(4) + 2 * raw - 2 * pt.softplus(2 * raw)
    scope.log_prior = scope.log_prior + (eta - 1) * log_unexplained.sum()
    # With few complete periods the density peaks at a singular matrix, where there is no mass.
    scope.log_guide = scope.log_guide + (size - 1) / 2 * log_unexplained.sum()
    scope.add_jacobian((size - columns) / 2 * log_unexplained)

    source = np.eye(size, dtype=int)
    source[rows, columns] = 2 + np.arange(len(rows))
    partial = pt.concatenate([np.array([0.0, 1.0]), 2 * pt.sigmoid(2 * raw) - 1])[source.ravel()]
    lost = pt.concatenate([np.zeros(2), log_unexplained])[source.ravel()].reshape((size, size))
    remaining = pt.dot(lost, np.triu(np.ones((size, size)), 1))
    return partial.reshape((size, size)) * pt.exp(remaining / 2)


def correlated(scope: Scope) -> Linkage:
    """Factors with any correlation matrix (Kalkbrener and Onwunta 2009, eq. 20)."""
    design, size = scope.design, scope.design.n_factors
    dims = (*design.by_dims, f"other_{design.model.by}")
    fixed = "factor_correlation" in design.model.fixed
    cholesky = (_fixed_cholesky if fixed else _lkj_cholesky)(scope, dims)
    inverse, identity = lower_inverse(cholesky), np.eye(size)
    correlation = pt.dot(cholesky, cholesky.T) * (1 - identity) + identity
    scope.report("factor_correlation", correlation, dims)
    log_determinant = 2 * pt.log((cholesky * identity).sum(axis=1)).sum()
    split = (cholesky[:, 0], cholesky[:, 1]) if size == 2 else ()
    return Linkage(correlation, pt.dot(inverse.T, inverse), log_determinant, *split)
