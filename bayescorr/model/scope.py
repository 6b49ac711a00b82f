"""The workbench on which each choice adds its part to the PyMC model.

The sampler moves one vector, ``whitened``. A map that inference fits to the posterior takes it to
unconstrained *coordinates*, and each choice takes its coordinates to natural parameters. Priors
are stated on the natural parameters, and every map adds its Jacobian.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from scipy.special import logit

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.beliefs import Belief, belief_about
from bayescorr.model.design import Design

Recipe: TypeAlias = Callable[[Design], Any]
"""Anything that depends on the observations is a function of the design, never a constant, so
that one graph serves every panel of the same structure."""


@dataclass(frozen=True)
class Reported:
    tensor: Tensor
    dims: tuple[str, ...]


@dataclass(frozen=True)
class Primitive:
    """A vector on which the prior is stated directly. Every parameter follows from these."""

    name: str
    tensor: Tensor
    belief: Belief | None = None


class Scope:
    """Collects the parameters, log-density terms and data of one model."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.pymc = pm.Model(coords=design.coords, check_bounds=False, model=None)
        self.recipes: dict[str, Recipe] = {}
        self.starts: list[Recipe] = []
        self.coordinate_names: list[str] = []
        self.latents: list[Tensor] = []
        self.noise_inputs: dict[Tensor, str] = {}
        self.beliefs: dict[str, Belief] = {}
        self.reported: dict[str, Reported] = {}
        self.modal: dict[str, Tensor] = {}
        self.primitives: list[Primitive] = []
        self.stated_priors: dict[str, str] = {}
        self.used: set[str] = set()
        self.log_prior: Tensor = pt.zeros(())
        self.log_jacobian: Tensor = pt.zeros(())
        self.log_guide: Tensor = pt.zeros(())
        """Added only while looking for the mode, to keep that search out of narrow spikes."""

    def data(self, name: str, recipe: Recipe) -> Tensor:
        """An array that depends on the observations."""
        value = np.asarray(recipe(self.design), dtype=float)
        self.recipes[name] = recipe
        return pt.specify_shape(pm.Data(name, value, model=self.pymc), value.shape)

    def at_mode(self, name: str, tensor: Tensor) -> Tensor:
        """A constant: zero at first, and the tensor's value at the mode once that is known."""
        name = f"{name}_at_mode"
        self.modal[name] = tensor
        return self.data(name, lambda _: np.zeros(tensor.type.shape))

    @cached_property
    def whitening(self) -> tuple[Tensor, Tensor, Tensor]:
        """The sampler's vector, the coordinates that it maps to, and that map's log Jacobian."""
        with self.pymc:
            centre, lean = pm.Data("centre", np.zeros(1)), pm.Data("lean", np.zeros(1))
            mixing = pm.Data("mixing", np.eye(1))
            whitened = pm.Flat("whitened", shape=centre.shape[0])
        radius = pt.sqrt(whitened * whitened + 1)
        coordinates = centre + pt.dot(mixing, whitened + lean * (radius - 1))
        return whitened, coordinates, pt.log1p(lean * whitened / radius).sum()

    def coordinates(self, names: Sequence[str], start: Recipe) -> Tensor:
        """A vector of new unconstrained coordinates, and where to look for their mode."""
        first, size = len(self.coordinate_names), len(names)
        self.coordinate_names += names
        self.starts.append(lambda design: np.broadcast_to(np.ravel(start(design)), size))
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

    def report(self, name: str, tensor: Tensor, dims: tuple[str, ...] = ()) -> None:
        """Put a variable in the posterior."""
        self.reported[name] = Reported(pt.reshape(tensor, self.design.shape_of(dims)), dims)

    def belief(self, quantity: str, dims: tuple[str, ...]) -> Belief:
        belief, used = belief_about(self.design, quantity, dims)
        self.used |= used
        return belief

    def weigh(self, belief: Belief, values: Tensor) -> None:
        """Put a belief's prior on the vector of its free entries."""
        self.beliefs[belief.name] = belief
        self.stated_priors[belief.name] = str(belief.prior)
        self.primitives.append(Primitive(belief.name, values, belief))
        self.log_prior = self.log_prior + belief.log_prior(values)
        self.add_jacobian(belief.form.log_slope(values))

    def parameter(
        self,
        quantity: str,
        dims: tuple[str, ...],
        start: float | Recipe,
        *,
        floor: Tensor | None = None,
        ceiling: float = np.inf,
        place: Callable[[Tensor], Tensor] | None = None,
    ) -> Tensor:
        """A parameter over ``dims``, fixed or sampled under its prior as the model says.

        ``floor`` and ``ceiling`` narrow a bounded range. Where the range is the whole line,
        ``place`` maps the free entries' coordinates to their values, and adds its own Jacobian.
        """
        belief, shape = self.belief(quantity, dims), self.design.shape_of(dims)
        free = np.flatnonzero(belief.free)
        if not len(free):
            return pt.as_tensor(belief.fixed.reshape(shape))
        low, high = belief.low, np.minimum(belief.high, ceiling)
        if not (low < high).all() or len({*zip(np.isinf(low), np.isinf(high), strict=True)}) > 1:
            raise ModelError(f"The bounds of the prior {belief.prior} do not suit {belief.name}.")

        def first_guess(design: Design) -> np.ndarray:
            natural = start(design) if callable(start) else start
            return _unconstrain(
                np.broadcast_to(np.ravel(natural), belief.free.shape)[free], low, high
            )

        names = self.design.entry_names(belief.name, dims)
        raw = self.coordinates([names[i] for i in free], first_guess)
        if belief.unbounded and place is not None:
            values = place(raw)
        else:
            values, log_slope = _constrain(raw, low, high, floor)
            self.add_jacobian(log_slope)
        self.weigh(belief, values)
        source = np.where(belief.free, len(names) + belief.free.cumsum() - 1, np.arange(len(names)))
        return pt.concatenate([np.nan_to_num(belief.fixed), values])[source].reshape(shape)

    def deviations(self, name: str, dims: tuple[str, ...], information: Recipe) -> Tensor:
        """Normal deviations over ``dims`` whose standard deviation is ``<name>_spread``.

        Each is centred to the degree that its data outweigh the prior, which avoids the funnel
        that either the centred or the non-centred form would have for some of them.
        """
        spread = self.parameter(f"{name}_spread", (), 0.2)
        self.report(f"{name}_spread", spread)
        known = self.data(f"{name}_information", lambda design: np.ravel(information(design)))
        raw = self.coordinates(self.design.entry_names(f"{name}_deviation", dims), lambda _: 0.0)
        width = pt.sqrt(1 + spread * spread * known)
        standard = raw / width
        self.primitives.append(Primitive("deviation", standard))
        self.stated_priors[f"{name} deviations"] = f"Normal(mu=0, sigma={name}_spread)"
        self.add_jacobian(-0.5 * standard**2 - pt.log(width))
        return (spread * standard).reshape(self.design.grid_shape(dims))


def _constrain(
    raw: Tensor, low: np.ndarray, high: np.ndarray, floor: Tensor | None
) -> tuple[Tensor, Tensor]:
    """Values within the bounds, and the log of their derivative."""
    if np.isinf(low[0]):
        return (raw, pt.zeros(())) if np.isinf(high[0]) else (high - pt.exp(-raw), -raw)
    if np.isinf(high[0]):
        return low + pt.exp(raw), raw
    bottom = low if floor is None else pt.maximum(low, floor)
    width = high - bottom
    return bottom + width * pt.sigmoid(raw), pt.log(width) + raw - 2 * pt.softplus(raw)


def _unconstrain(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Coordinates near those of ``values``, and well inside the bounds."""
    if np.isinf(low[0]):
        return values if np.isinf(high[0]) else -np.log(np.maximum(high - values, 0.05))
    if np.isinf(high[0]):
        return np.log(np.maximum(values - low, 0.05))
    return logit(np.clip((values - low) / (high - low), 0.02, 0.98))
