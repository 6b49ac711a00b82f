"""A user's own variables and terms, added to a graph that is already built.

The user's function runs in a small PyMC model in which our variables are inputs. Its log density
is then grafted on, and its free variables get coordinates like any other parameter.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from bayescorr.compat import ancestors, pm, with_checks_as_zero_density
from bayescorr.display import entry_names, listed
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry.graph import Graph
from bayescorr.engine.rewriting import frozen_data
from bayescorr.errors import ModelError
from bayescorr.model.builder import Variable
from bayescorr.spec.catalogue import is_auxiliary, is_model_variable

Extend: TypeAlias = Callable[[Any], Any]


@dataclass(frozen=True)
class Extension:
    """What a user's function added."""

    log_density: Tensor
    names: list[str]
    uses_factors: bool
    coords: dict[str, Any]
    priors: dict[str, str]
    model: Any
    """The small PyMC model in which the function ran."""
    stand_ins: dict[str, Tensor]
    """Its inputs, by the names of our variables."""
    data: dict[Tensor, Tensor]


def _run(graph: Graph, extend: Extend) -> tuple[Any, dict[Tensor, Tensor], list[Tensor]]:
    """The user's model, our tensor behind each of its inputs, and the inputs that are factors."""
    ours, inputs, by_period = graph.sampled, {}, []
    with pm.Model(coords=graph.scope.design.coords, model=None) as model:
        for name, item in ours.items():
            shape = graph.scope.design.shape_of(item.dims)
            inputs[stand_in := pt.tensor(shape=shape)] = item.tensor
            pm.Deterministic(name, stand_in, dims=item.dims or None)
            by_period += [stand_in] if "period" in item.dims else []
        try:
            extend(model)
        except KeyError as error:
            if error.args and isinstance(error.args[0], str) and is_model_variable(error.args[0]):
                raise ModelError(
                    f"extend asked for {error}, but this model has only "
                    f"{listed((name for name in ours if not is_auxiliary(name)), 20)}."
                ) from error
            raise
    return model, inputs, by_period


def _refuse_unsuitable(model: Any, added: list[str]) -> None:
    if not (model.basic_RVs or model.potentials or added):
        raise ModelError(
            "extend added nothing. It should add variables or potentials to its model."
        )
    if taken := [name for name in added if is_model_variable(name) or is_auxiliary(name)]:
        raise ModelError(f"extend names a variable {listed(taken)}, as bayescorr does. Rename it.")
    if discrete := [rv.name for rv in model.free_RVs if "float" not in rv.dtype]:
        raise ModelError(f"NUTS cannot sample the discrete {listed(discrete)}. Sum it out.")


def extended(graph: Graph, extend: Extend) -> tuple[Graph, Extension]:
    """A graph that shares the given one's tensors, and leaves it as it was."""
    model, inputs, by_period = _run(graph, extend)
    stand_ins = dict(zip(graph.sampled, inputs, strict=True))
    added = [v for v in (*model.free_RVs, *model.deterministics) if v.name not in graph.sampled]
    every = [name for name in model.named_vars if name not in graph.sampled]
    _refuse_unsuitable(model, every)
    zero = pt.constant(0.0, dtype="float64")
    density = model.logp() if model.basic_RVs or model.potentials else zero
    prior = model.logp(model.free_RVs, jacobian=False) if model.free_RVs else zero
    outputs = with_checks_as_zero_density([density, prior, *model.replace_rvs_by_values(added)])
    uses_factors = bool(set(by_period) & set(ancestors(outputs[:1])))

    scope = copy.copy(graph.scope)
    scope.coordinate_names, scope.starts = [*scope.coordinate_names], [*scope.starts]
    shapes = _value_shapes(model, inputs)
    for rv, value, shape in zip(model.free_RVs, model.value_vars, shapes, strict=True):
        raw = scope.coordinates(entry_names(rv.name, [range(n) for n in shape]))
        inputs[value] = raw.reshape(shape).astype(value.dtype)
    data = frozen_data(model)
    density, prior, *values = graph_replace(outputs, inputs | data, strict=False)

    scope.reported = dict(scope.reported)
    for variable, tensor in zip(added, values, strict=True):
        dims = model.named_vars_to_dims.get(variable.name) or [None] * variable.ndim
        dims = tuple(dim or f"{variable.name}_dim_{axis}" for axis, dim in enumerate(dims))
        scope.reported[variable.name] = Variable(tensor, dims)
    coords = {
        d: c for d, c in model.coords.items() if c is not None and d not in scope.design.coords
    }
    priors = {rv.name: rv.str_repr().partition(" ~ ")[2] for rv in model.free_RVs}
    extension = Extension(density, every, uses_factors, coords, priors, model, stand_ins, data)
    return replace(graph, scope=scope, added_prior=prior), extension


def _value_shapes(model: Any, inputs: dict[Tensor, Tensor]) -> list[tuple[int, ...]]:
    """Of each free variable on its unconstrained scale, which a transform may shorten."""
    shapes = []
    for rv in model.free_RVs:
        transform, like = model.rvs_to_transforms[rv], pt.zeros(tuple(rv.shape))
        like = like if transform is None else transform.forward(like, *rv.owner.inputs)
        shapes.append(
            like.type.shape if None not in like.type.shape else _evaluated(like.shape, inputs)
        )
    return shapes


def _evaluated(shape: Tensor, inputs: dict[Tensor, Tensor]) -> tuple[int, ...]:
    halves = {variable: np.full(variable.type.shape, 0.5) for variable in inputs}
    with np.errstate(all="ignore"):
        return tuple(shape.eval(halves, mode="FAST_COMPILE", on_unused_input="ignore").tolist())
