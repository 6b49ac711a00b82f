"""A model's graph, built once for each structure, and that graph bound to one panel's data."""

import warnings
from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayescorr.compat import own_graphs
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry.extension import Extend, Extension, extended
from bayescorr.engine.geometry.graph import Graph, build_graph
from bayescorr.engine.geometry.prior_draws import draw_primitives
from bayescorr.engine.tape.compiled import Compiled
from bayescorr.engine.tape.recorder import Tape
from bayescorr.engine.tape.routine import Routine
from bayescorr.spec.design import SAMPLE_DIMS, Design

_KEPT = 64
_TRIAL_POINTS = 3


def _gradients(terms: list[Tensor], inputs: list[Tensor]) -> list[Tensor]:
    """Of the sum of ``terms``. Each gradient's graph holds only the terms that it depends on."""
    seeds = {term: pt.constant(1.0, dtype="float64") for term in terms}
    if not inputs:
        return []
    with own_graphs():
        return pt.grad(None, inputs, known_grads=seeds, disconnected_inputs="ignore")


class Routines:
    """The parts of one graph that inference runs, each differentiated and ordered on first use."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.scope = graph, (scope := graph.scope)
        self.extension: Extension | None = None
        self.agrees: dict[Routine, bool] = {}
        """Where it was checked: whether each routine's tape gave PyTensor's own values."""
        self.size = len(scope.coordinate_names)
        self.whitened, self.coordinates = (
            ([scope.whitening[0]], [scope.whitening[1]]) if self.size else ([], [])
        )

    def _with_gradients(self, terms: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
        wrt = [*self.coordinates, *self.whitened, *self.scope.latents]
        return sum(terms[1:], terms[0]), _gradients(terms, wrt)

    @cached_property
    def _posterior_gradients(self) -> tuple[Tensor, list[Tensor]]:
        return self._with_gradients(self.scope.pymc.potentials)

    def extended(self, extend: Extend) -> "Routines":
        """With a user's terms. Only those are differentiated anew."""
        with own_graphs():
            graph, extension = extended(self.graph, extend)
        result = Routines(graph)
        result.extension = extension
        if not self.size and result.size:  # the map to the coordinates is new too
            terms = [*self.scope.pymc.potentials, self.scope.whitening[2], extension.log_density]
            result._posterior_gradients = result._with_gradients(terms)
            return result
        ours, theirs = self._posterior_gradients, result._with_gradients([extension.log_density])
        gradients = [a + b for a, b in zip(ours[1], theirs[1], strict=True)]
        result._posterior_gradients = ours[0] + theirs[0], gradients
        return result

    @cached_property
    def posterior(self) -> Routine:
        """The PyMC model's log density and its gradient, from the sampler's vectors."""
        log_density, gradients = self._posterior_gradients
        parts = {f"gradient {i}": part for i, part in enumerate(gradients[len(self.coordinates) :])}
        return Routine([*self.whitened, *self.scope.latents], {"value": log_density, **parts})

    @cached_property
    def posterior_value(self) -> Routine:
        """Without the gradient."""
        return Routine(self.posterior.inputs, {"value": self.posterior.outputs["value"]})

    @cached_property
    def laplace(self) -> Routine:
        """The log density and its gradient, from the coordinates and the latent variables."""
        scope, graph = self.scope, self.graph
        outputs = {
            "value": graph.log_likelihood
            + scope.log_prior
            + scope.log_jacobian
            + scope.mode_penalty
        }
        if self.extension is not None:
            outputs["value"] += self.extension.log_density
        if self.size:
            penalty = _gradients([scope.mode_penalty], self.coordinates)[0]
            outputs["gradient"] = self._posterior_gradients[1][0] + penalty
        return Routine([*self.coordinates, *scope.latents], outputs | scope.modal)

    @cached_property
    def probits(self) -> Routine:
        """The cells' probits, about which their sites can be expanded, from the same."""
        return Routine(self.laplace.inputs, {"probits": self.graph.probits})

    @cached_property
    def likelihood(self) -> Routine:
        """The marginal log-likelihood and its gradient, from the coordinates."""
        value = self.graph.log_likelihood
        gradient = _gradients([value], self.coordinates) or [pt.zeros(0)]
        return Routine(self.coordinates, {"value": value, "gradient": gradient[0]})

    @cached_property
    def parameters(self) -> Routine:
        """The natural parameters, from the coordinates."""
        outputs = {name: item.tensor for name, item in self.scope.reported.items()}
        return Routine(self.coordinates, outputs)

    @cached_property
    def draws(self) -> Routine:
        """The posterior's variables, from the sampler's vectors and fresh random numbers."""
        scope, graph = self.scope, self.graph
        outputs = {name: item.tensor for name, item in graph.posterior.items()}
        return Routine([*self.whitened, *scope.latents, *scope.noise_inputs], outputs)

    @cached_property
    def densities(self) -> Routine:
        """Each period's log-likelihood, and the log prior, from the same."""
        log_prior = self.scope.log_prior + self.graph.added_prior
        outputs = {"log_likelihood": self.graph.pointwise, "log_prior": log_prior}
        return Routine(self.draws.inputs, outputs)

    @cached_property
    def from_primitives(self) -> Routine:
        """The natural parameters, from the quantities on which the prior is stated."""
        return Routine([item.tensor for item in self.scope.primitives], self.parameters.outputs)

    @cached_property
    def primitives(self) -> Routine:
        """Those quantities as one vector, from the inputs of `draws`."""
        parts = [item.tensor.flatten() for item in self.scope.primitives]
        return Routine(self.draws.inputs, {"all": pt.concatenate([pt.zeros(0), *parts])})

    @cached_property
    def paths_at(self) -> Routine:
        """The factors, from those quantities, the latent variables and fresh random numbers."""
        inputs = [*self.from_primitives.inputs, *self.scope.latents, *self.scope.noise_inputs]
        return Routine(inputs, {name: item.tensor for name, item in self.graph.paths.items()})

    @cached_property
    def margins(self) -> Routine:
        """What the model restricts to be positive, from the same."""
        return Routine(self.from_primitives.inputs, self.scope.margins or {"none": pt.ones(())})

    @cached_property
    def pointwise_at(self) -> Routine:
        """Each period's log-likelihood, from those and the factors' Gaussian part."""
        inputs = [*self.from_primitives.inputs, self.graph.state]
        return Routine(inputs, {"log_likelihood": self.graph.pointwise})


_built: OrderedDict[Any, Routines] = OrderedDict()


def routines_for(design: Design, integration: str) -> Routines:
    """The routines of a structure, from among the most recently used if they are there."""
    key = (design.structure, integration)
    with own_graphs():  # which also keeps other threads out
        _built[key] = routines = _built.pop(key, None) or Routines(build_graph(design, integration))
        if len(_built) > _KEPT:
            _built.popitem(last=False)
    return routines


@dataclass(frozen=True, eq=False)
class Problem:
    """Routines with the values of their data."""

    design: Design
    integration: str
    routines: Routines
    data: Mapping[str, np.ndarray]
    checks_tapes: bool = False
    """Whether each tape is first held to PyTensor's own values, as an extension's always is."""

    @classmethod
    def of(cls, design: Design, integration: str, extend: Extend | None = None) -> "Problem":
        design.require_separate_periods("One PyMC model")
        routines = routines_for(design, integration)
        routines = routines if extend is None else routines.extended(extend)
        sources = routines.scope.sources.items()
        data = {name: np.asarray(source(design), dtype=float) for name, source in sources}
        return cls(design, integration, routines, data)

    def with_data(self, **changes: np.ndarray) -> "Problem":
        return replace(self, data={**self.data, **changes})

    @property
    def start(self) -> np.ndarray:
        """Coordinates from which to look for a mode."""
        return np.concatenate([[], *(start(self.design) for start in self.routines.scope.starts)])

    @property
    def latent_size(self) -> int:
        return sum(int(np.prod(latent.type.shape)) for latent in self.routines.scope.latents)

    def draw_prior(
        self, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, tuple[str, ...]]]:
        """Independent draws from the prior: the primitives, and the parameters with their dims."""
        scope = self.routines.scope
        primitives = draw_primitives(scope, self.lower(self.routines.margins), count, rng)
        values = self.lower(self.routines.from_primitives)(primitives)
        return primitives, values, {name: item.dims for name, item in scope.reported.items()}

    def posterior_at(self, inputs: np.ndarray) -> xr.Dataset:
        """From positions and the random numbers that complete them, over ``[chain, draw, :]``."""
        routines, values = self.routines, self.lower(self.routines.draws)(inputs)
        variables = {
            name: ((*SAMPLE_DIMS, *item.dims), values[name].copy())
            for name, item in routines.graph.posterior.items()
        }
        posterior = self.design.dataset(variables)
        if routines.extension is None:
            return posterior
        labels = routines.extension.coords.items()
        return posterior.assign_coords({d: list(c) for d, c in labels if d in posterior.dims})

    def compiled(self, routine: Routine, reason: str = "") -> Compiled:
        return Compiled(routine, self._shapes(routine), self.data, reason)

    def lower(self, routine: Routine) -> Tape | Compiled:
        """A tape; or, where that cannot run a routine or runs it differently, the second route."""
        routines = self.routines
        try:
            tape = routine.lower(self._shapes(routine), self.data)
        except NotImplementedError as error:
            return self.compiled(routine, str(error))
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            reason = f"The tape cannot follow this release of PyTensor ({error!r})."
            warnings.warn(f"{reason} Fits will be slower.", RuntimeWarning, stacklevel=1)
            return self.compiled(routine, reason)
        if routines.extension is None and not self.checks_tapes:
            return tape  # tests hold our own graphs to PyTensor
        own = self.compiled(routine, "The tape's values differ from PyTensor's.")
        if routine not in routines.agrees:
            routines.agrees[routine] = own.agrees_with(tape, self._trial_points(routine))
        return tape if routines.agrees[routine] else own

    def _trial_points(self, routine: Routine) -> np.ndarray:
        """Near the origin, which for the sampler's vectors is the posterior's centre."""
        rng, variates = np.random.default_rng(0), self.routines.scope.noise_inputs
        parts = [
            rng.uniform(0 if item in variates else -1, 1, (_TRIAL_POINTS, prod(shape)))
            for item, shape in zip(routine.inputs, self._shapes(routine), strict=True)
        ]
        return np.hstack([np.zeros((_TRIAL_POINTS, 0)), *parts])

    def _shapes(self, routine: Routine) -> list[tuple[int, ...]]:
        routines = self.routines
        known = dict.fromkeys(routines.whitened + routines.coordinates, (routines.size,))
        return [known.get(item, item.type.shape) for item in routine.inputs]
