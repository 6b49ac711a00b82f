"""The builder that makes a model's variables functions of the sampler's coordinates.

The sampler moves one vector, ``whitened``. A map that inference fits to the posterior takes it to
unconstrained *coordinates*, and *placements* take those to the model's variables. A variable
without a placement gets a default map. Priors stay on the model's variables, and every map adds
its Jacobian.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry.bounds import constrain, starting_value, unconstrain
from bayescorr.errors import ModelError
from bayescorr.model.builder import Builder, Dims, FromDesign, Variable
from bayescorr.model.parameters import Parameter
from bayescorr.spec.design import Design

Placement: TypeAlias = Callable[["Scope"], None]
"""Puts into `Scope.placed` the values of one or more variables, or leaves them to the default."""


@dataclass(frozen=True)
class Primitive:
    """A vector that is independent of the others under the prior. All else follows from these."""

    name: str
    tensor: Tensor
    draw: Callable[[np.random.Generator, int], np.ndarray]
    """Some draws of it, along a leading axis."""


class Scope(Builder):
    """Collects the coordinates, log-density terms and data of one model."""

    def __init__(self, design: Design, placements: Mapping[str, Placement]) -> None:
        super().__init__(design)
        self.pymc = pm.Model(coords=design.coords, check_bounds=False, model=None)
        self.sources: dict[str, FromDesign] = {}
        self.starts: list[FromDesign] = []
        self.coordinate_names: list[str] = []
        self.latents: list[Tensor] = []
        self.noise_inputs: dict[Tensor, str] = {}
        self.modal: dict[str, Tensor] = {}
        self.primitives: list[Primitive] = []
        self.margins: dict[str, Tensor] = {}
        self.random_variables: dict[str, Variable] = {}
        """Those of the generative model, other than the factors."""
        self.placed: dict[str, Tensor] = {}
        """A parameter's free entries, or a normal variable; flat, with the Jacobian added."""
        self.standardised: dict[str, Tensor] = {}
        """The same for a normal variable, in standard deviations from its mean."""
        self.log_prior: Tensor = pt.zeros(())
        """Of the priors at the top of the hierarchy, which are the ones that a user chooses."""
        self.log_jacobian: Tensor = pt.zeros(())
        """With the densities of the variables lower in the hierarchy."""
        self.mode_penalty: Tensor = pt.zeros(())
        """Added only while looking for the mode, to keep that search out of narrow spikes."""
        self._placements, self._tried = placements, set[Placement]()

    def data(self, name: str, source: FromDesign) -> Tensor:
        value = np.asarray(source(self.design), dtype=float)
        if name not in self.sources:
            self.sources[name] = source
            pm.Data(name, value, model=self.pymc)
        return pt.specify_shape(self.pymc[name], value.shape)

    def at_mode(self, name: str, tensor: Tensor) -> Tensor:
        """A constant: zero at first, and the tensor's value at the mode once that is known."""
        name = f"{name}_at_mode"
        self.modal[name] = tensor
        return self.data(name, lambda _: np.zeros(tensor.type.shape))

    @cached_property
    def whitening(self) -> tuple[Tensor, Tensor, Tensor]:
        """The sampler's vector, the coordinates that it maps to, and that map's log Jacobian."""
        with self.pymc:
            centre, skewness = pm.Data("centre", np.zeros(1)), pm.Data("skewness", np.zeros(1))
            mixing = pm.Data("mixing", np.eye(1))
            whitened = pm.Flat("whitened", shape=centre.shape[0])
        radius = pt.sqrt(whitened * whitened + 1)
        coordinates = centre + pt.dot(mixing, whitened + skewness * (radius - 1))
        return whitened, coordinates, pt.log1p(skewness * whitened / radius).sum()

    def coordinates(self, names: Sequence[str], start: FromDesign | float = 0.0) -> Tensor:
        """A vector of new unconstrained coordinates, and where to look for their mode."""
        first, size = len(self.coordinate_names), len(names)
        self.coordinate_names += names
        self.starts.append(
            lambda d: np.broadcast_to(np.ravel(start(d) if callable(start) else start), size)
        )
        return pt.specify_shape(self.whitening[1][first : first + size], (size,))

    def latent(self, name: str, shape: tuple[int, ...]) -> Tensor:
        """Sampled variables whose posterior is built to be near the standard normal."""
        with self.pymc:
            self.latents.append(pm.Flat(name, shape=shape))
        return self.latents[-1]

    def random(self, kind: str, shape: tuple[int, ...]) -> Tensor:
        """Fresh ``"uniform"`` or ``"normal"`` variates for each draw, used after sampling."""
        variates = pt.tensor(kind, shape=shape)
        self.noise_inputs[variates] = kind
        return variates

    def add_jacobian(self, terms: Tensor) -> None:
        self.log_jacobian = self.log_jacobian + pt.sum(terms)

    def free_coordinates(self, parameter: Parameter, start: FromDesign | None = None) -> Tensor:
        """A coordinate for each free entry; ``start`` gives values near the parameter's mode."""
        free, low, high = parameter.free, parameter.low, parameter.high
        if not (low < high).all() or len({*zip(np.isinf(low), np.isinf(high), strict=True)}) > 1:
            raise ModelError(
                f"The bounds of the prior {parameter.prior} do not suit {parameter.name}."
            )

        def first_guess(design: Design) -> np.ndarray:
            natural = start(design) if start else starting_value(design, parameter)
            return unconstrain(np.broadcast_to(np.ravel(natural), free.shape)[free], low, high)

        names = np.array(self.design.entry_names(parameter.name, parameter.dims))
        return self.coordinates(names[free].tolist(), first_guess)

    def within(self, raw: Tensor, low: Tensor, high: Tensor) -> Tensor:
        """Coordinates mapped between bounds."""
        values, log_slope = constrain(raw, low, high)
        self.add_jacobian(log_slope)
        return values

    def _prepare(self, name: str) -> None:
        placement = self._placements.get(name)
        if placement is not None and placement not in self._tried:
            self._tried.add(placement)
            placement(self)

    def _keep(self, name: str, tensor: Tensor, dims: Dims) -> Tensor:
        self.random_variables[name] = Variable(tensor, dims)
        return tensor

    def _sample(self, parameter: Parameter) -> Tensor:
        if (values := self.placed.get(parameter.quantity)) is None:
            values = self.within(self.free_coordinates(parameter), parameter.low, parameter.high)
        values = pt.identity(values)  # a node of its own, at which the graph can be cut
        self.primitives.append(Primitive(parameter.quantity, values, parameter.draw))
        stated, (name, dims) = parameter.form.of(values), parameter.variable
        stated = pt.identity(stated.reshape(parameter.shape_of_variable(self.design)))
        self._keep(name, stated, dims)
        self.log_prior = self.log_prior + parameter.log_prior(stated.reshape(values.type.shape))
        self.add_jacobian(parameter.form.log_slope(values))
        return values

    def _normal(self, name: str, mean: Tensor, sd: Tensor, dims: Dims) -> Tensor:
        size = int(np.prod(shape := self.design.shape_of(dims)))
        if name in self.placed:
            standard = (self.placed[name].reshape(shape) - mean) / sd
            self.add_jacobian(-pt.log(sd) * np.ones(shape))
        elif name in self.standardised:
            standard = self.standardised[name]
        else:
            standard = self.coordinates(self.design.entry_names(name, dims))
        standard = pt.identity(standard.reshape((size,)))
        self.primitives.append(Primitive(name, standard, lambda rng, n: rng.normal(size=(n, size))))
        self.add_jacobian(-0.5 * standard**2)
        return self._keep(name, mean + sd * standard.reshape(shape), dims)

    def uniform(self, name: str, upper: Tensor) -> Tensor:
        self._prepare(name)
        share = pt.identity(self.placed[name] / upper)
        self.primitives.append(Primitive(name, share, lambda rng, n: rng.uniform(size=n)))
        self.log_prior = self.log_prior - pt.log(upper)
        return self._keep(name, self.report(name, share * upper), ())

    def partial_correlations(self, shapes: np.ndarray) -> Tensor:
        design, about_common = self.design, "residual_correlation" in self.priors
        columns = np.tril_indices(design.n_factors, -1)[1]
        names = design.entry_names("factor_correlation", ("pair",))
        raw = self.coordinates(names, lambda _: 0.0 if about_common else 0.6 / (1 + columns))
        log_unexplained = np.log(4) + 2 * raw - 2 * pt.softplus(2 * raw)
        # The last column's shape is the LKJ prior's eta; the rest of the density is its Jacobian.
        self.add_jacobian((shapes - shapes[-1] + 1) * log_unexplained)
        if not about_common:
            # With few complete periods the density peaks at a singular matrix, which has no mass.
            self.mode_penalty += (design.n_factors - 1) / 2 * log_unexplained.sum()
        share = pt.identity(pt.sigmoid(2 * raw))

        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            return rng.beta(shapes, shapes, (count, len(shapes)))

        self.primitives.append(Primitive("partial_correlation", share, draw))
        self.log_prior = self.log_prior + (shapes[-1] - 1) * pt.log(4 * share * (1 - share)).sum()
        return 2 * self._keep("partial_correlation", share, ("pair",)) - 1

    def keep(self, name: str, tensor: Tensor, dims: Dims) -> None:
        self._keep(name, self.shaped(tensor, dims), dims)

    def _named(self, name: str, tensor: Tensor, dims: Dims) -> Tensor:
        return pt.identity(tensor)  # a node of its own, at which the graph can be cut

    def restrict(self, name: str, margins: Tensor) -> None:
        self.margins[name] = margins  # the placements keep to it; draws from the prior must too
