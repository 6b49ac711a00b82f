"""A user's graph, run at many points for each of many posterior draws."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import ancestors, own_graphs
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.rewriting import Example, nodes_behind, rewritten
from bayescorr.engine.tape.compiled import Compiled
from bayescorr.engine.tape.recorder import Tape
from bayescorr.engine.tape.routine import Routine

_WORTH_COMPILING = 10_000
"""The evaluations from which machine code repays the time that it takes to make."""


def checked_route(
    routine: Routine, points: np.ndarray, data: Mapping[str, np.ndarray]
) -> Tape | Compiled:
    """A tape, if one gives PyTensor's own values at these points; and otherwise PyTensor."""
    shapes = [given.type.shape for given in routine.inputs]
    try:
        tape = routine.lower(shapes, data)
    except NotImplementedError as error:
        return Compiled(routine, shapes, data, str(error))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        return Compiled(routine, shapes, data, f"The tape cannot follow this graph ({error!r}).")
    reference = Compiled(routine, shapes, data, "The tape's values differ from PyTensor's.")
    return tape if reference.agrees_with(tape, points) else reference


class Batched:
    """The ``fixed`` inputs have a value for each draw, and the ``varying`` ones for each point.

    What the tape cannot compute is often a function of the fixed inputs alone, as the Cholesky
    factor of a covariance is. PyTensor then computes that once a draw, and the tape the rest.
    """

    def __init__(
        self,
        fixed: Sequence[Tensor],
        varying: Sequence[Tensor],
        outputs: Mapping[Any, Tensor],
        example: Example,
    ) -> None:
        self._fixed, self._varying = list(fixed), list(varying)
        self._outputs, self._example = dict(outputs), example

    def _route(self, inputs: list[Tensor], outputs: Mapping[str, Tensor]) -> Tape | Compiled:
        point = np.concatenate([[], *(self._example.value_of(x).ravel() for x in inputs)])
        return checked_route(Routine(inputs, outputs), point[None], {})

    def _fixed_parts(self) -> list[Tensor]:
        """The last variables in the graph that follow from the fixed inputs alone."""
        moving, drawn = set(self._varying), set(self._fixed)
        parts: dict[Tensor, None] = {}
        for node in nodes_behind(list(self._outputs.values())):
            if not moving.isdisjoint(node.inputs):
                moving.update(node.outputs)
                parts.update(dict.fromkeys(x for x in node.inputs if x in drawn))
            elif not drawn.isdisjoint(node.inputs):
                drawn.update(node.outputs)
        parts.update(dict.fromkeys(x for x in self._outputs.values() if x in drawn))
        return list(parts)

    @cached_property
    def _routes(self) -> tuple[Tape | Compiled | None, Tape | Compiled]:
        """That from the fixed inputs to their parts, if it is needed; and that to the outputs."""
        with own_graphs(cxx=""):
            whole = self._route([*self._fixed, *self._varying], self._outputs)
            if isinstance(whole, Tape) or not self._varying:
                return None, whole
            parts = self._fixed_parts()
            if not parts or not all(isinstance(part.type, pt.TensorType) for part in parts):
                return None, whole
            inputs = [self._example.placeholder(part) for part in parts]
            rest = rewritten(list(self._outputs.values()), dict(zip(parts, inputs, strict=True)))
            named_parts = {str(i): part for i, part in enumerate(parts)}
            return (
                self._route(self._fixed, named_parts),
                self._route([*inputs, *self._varying], dict(zip(self._outputs, rest, strict=True))),
            )

    def entries_read(self) -> dict[Tensor, np.ndarray]:
        """For each varying input, a mask of the entries that the outputs may depend on."""
        route, masks = self._routes[1], {}
        behind = set(ancestors(list(self._outputs.values())))
        end = route.n_inputs if isinstance(route, Tape) else 0
        for variable in reversed(self._varying):
            shape = variable.type.shape
            if isinstance(route, Tape):
                masks[variable] = route.inputs_read[end - prod(shape) : end].reshape(shape)
                end -= prod(shape)
            else:
                masks[variable] = np.full(shape, variable in behind)
        return masks

    def expecting(self, evaluations: int) -> "Batched":
        """The same, made ready for about so many evaluations in all."""
        first, route = self._routes
        if evaluations > _WORTH_COMPILING:
            first = first.in_machine_code if isinstance(first, Compiled) else first
            self._routes = first, route.in_machine_code if isinstance(route, Compiled) else route
        return self

    def __call__(
        self, fixed: np.ndarray, varying: np.ndarray | None = None
    ) -> dict[Any, np.ndarray]:
        """From ``fixed[draw, :]`` and ``varying[draw, point, :]``, arrays over ``[draw, point]``.

        Without varying inputs they are over the draws alone.
        """
        first, route = self._routes
        if varying is None:
            return route(fixed)
        if first is not None:
            fixed = np.hstack([part.reshape(len(fixed), -1) for part in first(fixed).values()])
        rows = np.empty((*varying.shape[:2], fixed.shape[1] + varying.shape[2]))
        rows[..., : fixed.shape[1]] = fixed[:, None]
        rows[..., fixed.shape[1] :] = varying
        return route(rows)
