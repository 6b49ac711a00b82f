"""The builder that makes each prior a named PyMC random variable."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor
from bayescorr.generative.factors import shape_of, takes_new_periods
from bayescorr.model.builder import Builder, Dims, FromDesign
from bayescorr.model.parameters import Parameter
from bayescorr.spec.design import Design


class Generative(Builder):
    """Use it within its own ``pymc`` model."""

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.pymc = pm.Model(coords=design.coords, model=None)
        self.joint: dict[str, Tensor] = {}
        """The free entries of parameters whose priors are truncated together."""

    def data(self, name: str, source: FromDesign) -> Tensor:
        return self.named_data(name, np.asarray(source(self.design), dtype=float))

    def named_data(self, name: str, values: np.ndarray, dims: Dims = ()) -> Tensor:
        if name not in self.pymc.named_vars:
            pm.Data(name, values, dims=dims or None)
        can_change = dims[:1] == ("period",) and takes_new_periods(self.design)
        return pt.specify_shape(
            self.pymc[name], (None, *values.shape[1:]) if can_change else values.shape
        )

    def variable(self, name: str, family: Any, dims: Dims, *args: Any, **options: Any) -> Tensor:
        """A random variable whose shape is known when the graph is built, periods apart."""
        shape = shape_of(self.design, dims)
        return family(name, *args, shape=shape, dims=dims or None, **options)

    def from_prior(
        self, parameter: Parameter, lower: Tensor = None, upper: Tensor = None
    ) -> Tensor:
        """The prior's own distribution, truncated to the range, or to bounds within it."""
        (name, dims), (family, arguments) = parameter.variable, parameter.distribution()
        if not parameter.free.all():
            entries = np.array(self.design.entry_names(parameter.name, parameter.dims))
            self.pymc.add_coord(dims[0], entries[parameter.free].tolist())
        shape = parameter.shape_of_variable(self.design)
        arguments = {key: _simplest(value, shape) for key, value in arguments.items()}
        for bound, end, support in zip(
            ("lower", "upper"), parameter.stated_range, parameter.support, strict=True
        ):
            given = lower if bound == "lower" else upper
            if given is not None or (end != support).any():
                arguments[bound] = _simplest(end, shape) if given is None else given
        options = {"shape": shape, "dims": dims or None}
        bounds: dict[str, Any] = {
            key: arguments.pop(key) for key in ("lower", "upper") if key in arguments
        }
        if not bounds or family in (pm.Uniform, pm.TruncatedNormal):
            return family(name, **arguments, **bounds, **options)
        if family is pm.Normal:
            return pm.TruncatedNormal(name, **arguments, **bounds, **options)
        # Both ends, since the transform of a truncated variable knows nothing of its support.
        for bound, end in zip(("lower", "upper"), parameter.stated_range, strict=True):
            if np.isfinite(end).all():
                bounds.setdefault(bound, _simplest(end, shape))
        return pm.Truncated(name, family.dist(**arguments), **bounds, **options)

    def _sample(self, parameter: Parameter) -> Tensor:
        if parameter.quantity in self.joint:
            values = self.joint[parameter.quantity]
        else:
            values = parameter.form.inverse(self.from_prior(parameter))
        return values.reshape((int(parameter.free.sum()),))

    def _normal(self, name: str, mean: Tensor, sd: Tensor, dims: Dims) -> Tensor:
        spread = self.design.model.fixed.items()
        if any(sd is self.pymc.named_vars.get(key) and value == 0 for key, value in spread):
            return mean + pt.zeros(self.design.shape_of(dims))
        return self.variable(name, pm.Normal, dims, mean, sd)

    def uniform(self, name: str, upper: Tensor) -> Tensor:
        return self.report(name, pm.Uniform(name, 0, upper))

    def partial_correlations(self, shapes: np.ndarray) -> Tensor:
        return 2 * self.variable("partial_correlation", pm.Beta, ("pair",), shapes, shapes) - 1

    def _named(self, name: str, tensor: Tensor, dims: Dims) -> Tensor:
        if name in self.pymc.named_vars:
            return pt.specify_shape(self.pymc[name], tensor.type.shape)
        return pm.Deterministic(name, tensor, dims=dims or None)


def _simplest(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One number if they are all alike, which is how a reader expects to see it."""
    return np.asarray(values[0]) if (values == values[0]).all() else values.reshape(shape)
