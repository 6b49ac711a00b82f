"""The few words in which every model is stated.

A choice's file says ``model.parameter(...)`` and ``model.normal(...)``, and knows nothing of how
those are realised. `bayescorr.generative` makes them PyMC random variables,
`bayescorr.engine.geometry.scope` functions of the sampler's coordinates, and `Known` constants.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pytensor.tensor as pt

from bayescorr.display import listed
from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.parameters import Parameter, forms_of, parameter_of
from bayescorr.spec.design import Design
from bayescorr.spec.prior import Prior

Dims: TypeAlias = tuple[str, ...]
FromDesign: TypeAlias = Callable[[Design], Any]
"""Anything that depends on the observations is a function of the design, never a constant, so
that one graph serves every panel of the same structure."""
Part = TypeVar("Part")


@dataclass(frozen=True)
class Variable:
    tensor: Tensor
    dims: Dims


class Builder:
    """Collects the variables of one model. Tensors have the shape of their dims."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.reported: dict[str, Variable] = {}
        self.estimated: dict[str, Parameter] = {}
        self.priors: dict[str, Prior | float] = {}
        """Every prior in force, and every value that is fixed by default."""
        self.equations: dict[str, str] = {}
        """The distributions that are stated in terms of other variables, in words."""
        self._used: set[str] = set()
        self._parts: dict[Any, Any] = {}

    def data(self, name: str, source: FromDesign) -> Tensor:
        """An array that depends on the observations."""
        return pt.as_tensor(np.asarray(source(self.design), dtype=float))

    def _prepare(self, name: str) -> None:
        """Called before a variable is added. It may add others first."""

    def _sample(self, parameter: Parameter) -> Tensor:
        """The vector of a parameter's free entries."""
        raise NotImplementedError

    def _normal(self, name: str, mean: Tensor, sd: Tensor, dims: Dims) -> Tensor:
        raise NotImplementedError

    def uniform(self, name: str, upper: Tensor) -> Tensor:
        """A scalar that is uniform between zero and another variable."""
        raise NotImplementedError

    def partial_correlations(self, shapes: np.ndarray) -> Tensor:
        """For each pair of factors, a variable that is Beta(shape, shape) on (-1, 1)."""
        raise NotImplementedError

    def restrict(self, name: str, margins: Tensor) -> None:
        """Truncate the priors so far to where all of ``margins`` are positive."""

    def keep(self, name: str, tensor: Tensor, dims: Dims) -> None:
        """Name the one variable that holds parameters which are restricted together."""

    def report(self, name: str, tensor: Tensor, dims: Dims = ()) -> Tensor:
        """Put a variable in the posterior. Use the result, so that `pm.do` on it has an effect."""
        if name not in self.reported:
            self.reported[name] = Variable(self._named(name, self.shaped(tensor, dims), dims), dims)
        return self.reported[name].tensor

    def _named(self, name: str, tensor: Tensor, dims: Dims) -> Tensor:
        return tensor

    def shaped(self, tensor: Tensor, dims: Dims) -> Tensor:
        tensor, shape = pt.as_tensor(tensor), self.design.shape_of(dims)
        return tensor if tensor.type.shape == shape else tensor.reshape(shape)

    def on_grid(self, tensor: Tensor, dims: Dims) -> Tensor:
        """A tensor over ``dims``, arranged to broadcast over ``[segment, grade]``."""
        return tensor.reshape(self.design.grid_shape(dims))

    def part(self, choice: Callable[["Builder"], Part]) -> Part:
        """The result of another choice, which is added to the model once."""
        if choice not in self._parts:
            self._parts[choice] = choice(self)
        return self._parts[choice]

    def given(self, quantity: str, dims: Dims = ()) -> Parameter:
        """What the specification says of a quantity, without adding it to the model."""
        return parameter_of(self.design, quantity, dims)

    def is_hierarchical(self, quantity: str, dims: Dims) -> bool:
        """Whether a family of parameters is left to the default, and has members to estimate."""
        stated = forms_of(self.design, quantity).keys() & self.design.model.priors.keys()
        free = self.given(quantity, dims).free
        return self.design.hierarchical and not stated and len(free) > 1 and bool(free.any())

    def use(self, kind: str, name: str) -> None:
        """Note that the model's ``"prior"`` or ``"fixed"`` entry for a parameter has an effect."""
        self._used.add(f"{kind} {name}")

    def parameter(self, quantity: str, dims: Dims = ()) -> Tensor:
        """A parameter over ``dims``, fixed or drawn from its prior as the specification says."""
        if quantity not in self._parts and self.given(quantity, dims).free.any():
            self._prepare(quantity)
        if quantity not in self._parts:
            self._parts[quantity] = self._new_parameter(self.given(quantity, dims))
        return self._parts[quantity]

    def _new_parameter(self, parameter: Parameter) -> Tensor:
        name, dims = parameter.name, parameter.dims
        if parameter.fixed_by:
            self.use("fixed", parameter.fixed_by)
        if not parameter.free.any():
            values = self.shaped(parameter.fixed, dims)
            if not parameter.fixed_by:
                self.priors[name] = float(parameter.fixed[0])
                return values
        else:
            self.use("prior", name)
            self.estimated[name] = parameter
            if parameter.prior is not None:
                self.priors[name] = parameter.prior
            values = self.shaped(parameter.completed(self._sample(parameter)), dims)
        # A quantity with several forms is reported by its choice, which knows them all.
        is_plain = [*forms_of(self.design, parameter.quantity)] == [parameter.quantity] != ["cut"]
        return self.report(name, values, dims) if is_plain else values

    def normal(self, name: str, mean: Tensor, sd: Tensor, dims: Dims, says: str) -> Tensor:
        """Independent normal variables, whose mean and sd broadcast to the shape of ``dims``.

        ``says`` gives that mean and sd in words, for the list of priors.
        """
        self.equations[name] = f"Normal({says})"
        self._prepare(name)
        return self._normal(name, pt.as_tensor(mean), pt.as_tensor(sd), dims)

    def unless_fixed(self, quantity: str, values: Tensor, dims: Dims) -> Tensor:
        """``values``, except at the labels for which the specification fixes the quantity."""
        given = self.given(quantity, dims)
        if given.fixed_by is None:
            return values
        self.use("fixed", given.fixed_by)
        flat = values.reshape(given.free.shape)
        return self.shaped(given.completed(flat[np.flatnonzero(given.free)]), dims)

    def refuse_unused(self) -> None:
        """Refuse a prior or a fixed value that the model had no use for."""
        model = self.design.model
        given = [f"prior {name}" for name in model.priors] + [f"fixed {n}" for n in model.fixed]
        if idle := [item for item in given if item not in self._used]:
            raise ModelError(
                f"The {listed(idle)} would have no effect on this model, which estimates "
                f"{listed(self.described_priors(), 20) or 'nothing else'}."
            )

    def described_priors(self) -> dict[str, str]:
        """Every prior in words, by the variable that it is on."""
        return {
            name: str(prior) if isinstance(prior, Prior) else f"fixed at {prior:g}"
            for name, prior in self.priors.items()
        } | self.equations


class Known(Builder):
    """A model in which every parameter has a value. ``lacking`` names those that have none."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.lacking: list[str] = []

    def _unknown(self, name: str, dims: Dims, free: Any = slice(None)) -> Tensor:
        names = np.array(self.design.entry_names(name, dims))[free].tolist()
        self.lacking += names
        return pt.tensor(name, shape=(len(names),))

    def _sample(self, parameter: Parameter) -> Tensor:
        return self._unknown(parameter.name, parameter.dims, parameter.free)

    def _normal(self, name: str, mean: Tensor, sd: Tensor, dims: Dims) -> Tensor:
        return self.shaped(self._unknown(name, dims), dims)

    def uniform(self, name: str, upper: Tensor) -> Tensor:
        return self._unknown(name, ())[0]

    def partial_correlations(self, shapes: np.ndarray) -> Tensor:
        self.lacking.append("factor_correlation")
        return pt.tensor(shape=shapes.shape)
