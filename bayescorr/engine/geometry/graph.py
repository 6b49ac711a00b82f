"""One model as a PyMC model, with the tensors that inference needs from it."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import own_graphs, pm
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry import latent
from bayescorr.engine.geometry.factor_series import standard_series
from bayescorr.engine.geometry.placements import PLACEMENTS
from bayescorr.engine.geometry.scope import Scope
from bayescorr.engine.geometry.sites import first_sites
from bayescorr.errors import ModelError
from bayescorr.likelihood.cells import Cells, Path, cells
from bayescorr.likelihood.marginal import is_gaussian, no_draws, quadrature, require_marginal_form
from bayescorr.likelihood.pointwise import given_neighbours
from bayescorr.likelihood.shared_grid import on_shared_grid, shares_grid
from bayescorr.model.builder import Variable
from bayescorr.model.structure import Structure, assemble
from bayescorr.spec.design import Design


@dataclass(frozen=True, eq=False)
class Graph:
    scope: Scope
    log_likelihood: Tensor
    """Marginal; or in the latent form, joint with the factors."""
    probits: Tensor | None
    """Where the sites of the latent form are best expanded, given the parameters."""
    paths: dict[str, Variable]
    """The posterior's variables that run over periods."""
    pointwise: Tensor | None
    """Each period's log-likelihood, whether or not the period is ``included`` in the fit."""
    state: Tensor | None
    """The Gaussian part of the factors, on which ``pointwise`` conditions under AR(1)."""
    path: Path | None = None
    added_prior: Tensor = 0.0
    """Of a user's own variables."""

    @property
    def posterior(self) -> dict[str, Variable]:
        """Every variable of a fit."""
        reported = self.scope.reported | self.paths
        drawn = self.scope.random_variables.items()
        return reported | {name: item for name, item in drawn if name not in reported}

    @property
    def sampled(self) -> dict[str, Variable]:
        """Those that follow from the sampler's vectors, without further random numbers."""
        drawn_later = {"global_factor"} if self.probits is not None else self.paths
        return {name: item for name, item in self.posterior.items() if name not in drawn_later}


def _mostly_without_defaults(design: Design) -> bool:
    seen = design.observations
    observed, eventful = (
        design.grouped(cells).any(axis=-1).sum(axis=0)
        for cells in (seen.present, seen.present & ~seen.no_defaults)
    )
    return len(seen.counts) == 2 and bool((2 * eventful < observed).any())


def integration_for(design: Design) -> str:
    """``"marginal"`` or ``"latent"``, for sampling."""
    wanted, rule = design.model.integration, quadrature(design)
    if wanted == "auto":
        # A latent gradient costs a fraction of one quadrature and needs barely more steps, unless
        # a factor mostly goes without defaults: its posterior is then one-sided, and mixes slowly.
        quick = (
            rule is not None
            and rule.cheap
            and rule.draws
            and not design.cell_noise
            and _mostly_without_defaults(design)
        )
        return "marginal" if is_gaussian(design) or quick else "latent"
    if wanted == "marginal":
        require_marginal_form(design, "Use integration='latent' or 'auto'.")
        if not is_gaussian(design) and rule is not None and not rule.draws:
            raise ModelError(
                "For censored or non-normal rates without noise, the marginal form gives no draws "
                "of the factor, so only bayescorr.mle uses it. Use integration='auto'."
            )
    return wanted


def _paths(scope: Scope, structure: Structure, path: Path) -> dict[str, Variable]:
    design, model = scope.design, scope.design.model

    def reported(tensor: Tensor, dims: tuple[str, ...] = ()) -> Variable:
        return Variable(tensor.reshape(design.shape_of(("period", *dims))), ("period", *dims))

    scale = 1.0 if path.scale is None else path.scale
    explained = structure.explained
    factor = explained.mean + pt.sqrt(1 - explained.variance) * path.state / scale
    paths = {"factor": reported(factor, design.factor_dims)}
    if path.scale is not None and design.has_scale:
        paths["scale"] = reported(scale, design.factor_dims if path.scale.type.shape[1] > 1 else ())
    if model.factors == "nested" and (linkage := structure.linkage) is not None:
        # Given the labels' factors the global one is Gaussian, with the same dynamics.
        assert linkage.own is not None
        common, whole = linkage.common, structure.globally_explained
        weights = common / linkage.own**2
        weights = weights / (1 + (weights * common).sum())
        ones = pt.as_tensor(np.ones((design.n_periods, 1)))
        unit = scope.random("normal", ones.type.shape)
        rest, _ = standard_series(structure.dynamics, None, 0.0, 0 * ones, unit, ones)
        spread = pt.sqrt(pt.maximum(1 - (weights * common).sum(), 0.0))
        state = (path.state * weights).sum(axis=1, keepdims=True) + spread * rest
        paths["global_factor"] = reported(whole.mean + pt.sqrt(1 - whole.variance) * state / scale)
    return paths


def _pointwise(
    design: Design, integration: str, structure: Structure, cells: Cells, state: Tensor
) -> Tensor:
    """Each period's log-likelihood less `Cells.constant`, by the quickest rule that applies."""
    rule, time = quadrature(design), structure.dynamics
    if shares_grid(design, cells):
        mean = time.pull_of_neighbours(state) / time.precision if time.persistent else 0.0
        return on_shared_grid(structure, cells, mean, 1 / pt.sqrt(time.precision), summed=False)
    if rule is not None and not time.persistent and (rule.cheap or integration == "marginal"):
        return rule.integrate(structure, cells, no_draws)[0]
    return given_neighbours(structure, cells, state, design.noiseless)


@own_graphs()
def build_graph(design: Design, integration: str) -> Graph:
    """The model in its ``"marginal"`` or its ``"latent"`` form."""
    scope = Scope(design, PLACEMENTS)
    structure = assemble(scope)
    if design.noiseless and (scope.given("rho", scope.reported["rho"].dims).fixed == 0).any():
        raise ModelError("With rho fixed at zero and no noise, a rate could never vary.")
    every = cells(scope, structure)
    fitted = every.only(scope.data("included", lambda design: np.ones(design.n_periods)))
    rule, shape = quadrature(design), every.shape[:2]

    probits, path = None, None
    if integration == "marginal" and rule is not None and not is_gaussian(design):
        if shares_grid(design, fitted) and not structure.dynamics.persistent:
            log_likelihood = on_shared_grid(structure, fitted, summed=True)
        else:
            log_likelihood = rule.integrate(structure, fitted, no_draws)[0].sum()
        log_likelihood = log_likelihood + fitted.constant.sum()
        _, path = rule.integrate(structure, fitted, lambda shape: scope.random("uniform", shape))
    else:
        sites = scope.data("sites", first_sites) * scope.pymc["included"][:, None, None]
        sites = pt.specify_shape(sites, (3, *every.cuts.type.shape))
        if integration == "latent":
            joint = latent.joint(
                scope, structure, fitted, sites, scope.latent("factor_unit", shape)
            )
            probits, path = joint.probits, joint.path
        else:
            joint = latent.joint(scope, structure, fitted, sites, pt.as_tensor(np.zeros(shape)))
            path = latent.joint(scope, structure, fitted, sites, scope.random("normal", shape)).path
        log_likelihood = joint.log_density

    paths, pointwise = {}, None
    if path is not None:
        paths = _paths(scope, structure, path)
        every = every.only(scope.data("scored", lambda design: np.ones(design.n_periods)))
        pointwise = _pointwise(design, integration, structure, every, path.state) + every.constant

    with scope.pymc:
        pm.Potential("likelihood", log_likelihood)
        if scope.coordinate_names:
            pm.Potential("prior", scope.log_prior)
            pm.Potential("jacobian", scope.log_jacobian)
            pm.Potential("whitening", scope.whitening[2])
        graph = Graph(scope, log_likelihood, probits, paths, pointwise, path and path.state, path)
        for name, item in graph.sampled.items():
            dims = item.dims if set(item.dims) <= design.coords.keys() else ()
            pm.Deterministic(name, item.tensor, dims=dims or None)
    return graph
