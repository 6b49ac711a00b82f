"""A PyMC graph run forwards, many times for each of many posterior draws.

PyMC would make one call for each run, and a tail needs millions. So the graph's random variables
become inputs, which NumPy draws in bulk. Normal and t variables are functions of standard normals
that the caller gives, and may stratify. Only the entries that the outputs need are drawn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from scipy.special import ndtr, stdtrit

from bayescorr.compat import ancestors, own_graphs
from bayescorr.distributions.ops import Tensor
from bayescorr.engine import Batched, Example, rewritten
from bayescorr.errors import ModelError

_T_NAMES = ("t", "studentt")


@dataclass(frozen=True, eq=False)
class _Source:
    """A random variable, as an input of the graph."""

    value: Tensor
    op: Any = None
    """None for standard normals."""
    arguments: Sequence[Tensor] = ()

    @property
    def takes_normals(self) -> bool:
        return self.op is None or self.op.name in _T_NAMES

    @property
    def is_users(self) -> bool:
        """Whether its draws come from a user's function, which may not broadcast."""
        return hasattr(self.op, "_random_fn")


def _drawn_one_by_one(
    source: _Source, arguments: list[np.ndarray], batch: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    shape = source.value.type.shape
    size = shape[: len(shape) - source.op.ndim_supp]
    drawn = np.empty((*batch, *shape))
    for index in np.ndindex(batch):
        drawn[index] = source.op.rng_fn(rng, *(each[index] for each in arguments), size or None)
    return drawn


class Simulator:
    """The ``fixed`` inputs have a value for each draw. The outputs must be written out."""

    def __init__(
        self, fixed: Sequence[Tensor], outputs: Mapping[str, Tensor], example: Example
    ) -> None:
        self._fixed, self._example, self._sources = list(fixed), example, list[_Source]()
        with own_graphs(cxx=""):
            plain = rewritten(list(outputs.values()), {}, self._as_input)
            needed = set(ancestors(plain))
            for source in reversed(self._sources):
                if source.value in needed:
                    needed.update(ancestors(source.arguments))
            if any(isinstance(variable.type, RandomType) for variable in needed):
                raise ModelError(
                    "The model draws random numbers in a loop of unknown length, as pm.Truncated "
                    "does for a distribution without a quantile function. Choose another law."
                )
            self._sources = [source for source in self._sources if source.value in needed]
            plain = self._with_needed_entries(plain)
        inputs = [source.value for source in self._sources]
        self._outputs = Batched(fixed, inputs, dict(zip(outputs, plain, strict=True)), example)
        self._arguments = {
            i: Batched(fixed, inputs[:i], dict(enumerate(source.arguments)), example)
            for i, source in enumerate(self._sources)
            if source.op is not None
        }
        sizes = [int(np.prod(source.value.type.shape)) for source in self._sources]
        self._ends = np.cumsum([0, *sizes])
        self.normals = sum(n for n, s in zip(sizes, self._sources, strict=True) if s.takes_normals)
        """How many standard normals one run takes."""
        self.width = int(self._ends[-1])
        """How many random numbers it takes in all."""
        self.is_slow = any(source.is_users for source in self._sources)

    def _as_input(self, node: Any, inputs: list[Tensor]) -> Sequence[Tensor] | None:
        op = node.op
        if type(op).__name__ == "AdvancedSubtensor" and len(inputs) == 1 + inputs[0].ndim:
            return self._as_switches(op, inputs)
        if not isinstance(op, RandomVariable):
            return None
        shape, arguments = self._example.shape_of(node.outputs[1]), inputs[2:]
        if op.name not in ("normal", "multivariate_normal"):
            self._sources.append(_Source(self._example.placeholder(node.outputs[1]), op, arguments))
            return [inputs[0], self._sources[-1].value]
        normals = self._example.placeholder(pt.zeros(shape, "float64"))
        self._sources.append(_Source(normals))
        mean, scale = arguments
        if op.name == "normal":
            return [inputs[0], mean + scale * normals]
        return [inputs[0], mean + (pt.linalg.cholesky(scale) * normals[..., None, :]).sum(axis=-1)]

    def _as_switches(self, op: Any, inputs: list[Tensor]) -> Sequence[Tensor] | None:
        """A mixture picks its component by a random index, which hides what it reads."""
        drawn = {source.value for source in self._sources}
        random = [i for i in range(1, len(inputs)) if not drawn.isdisjoint(ancestors([inputs[i]]))]
        if len(random) != 1:
            return None
        (place,) = random
        index, picked = inputs[place], None
        for component in range(self._example.shape_of(inputs[0])[place - 1]):
            everywhere = pt.constant(np.full(self._example.shape_of(index), component))
            values = op(*inputs[:place], everywhere, *inputs[place + 1 :])
            picked = (
                values if picked is None else pt.switch(pt.eq(index, component), values, picked)
            )
        return [picked]

    def _with_needed_entries(self, outputs: list[Tensor]) -> list[Tensor]:
        """Each source shrinks to the entries that are read. The first stands for the rest."""
        example, sources = self._example, self._sources
        every = [*outputs, *(argument for source in sources for argument in source.arguments)]
        inputs = [source.value for source in sources]
        masks = Batched(self._fixed, inputs, dict(enumerate(every)), example).entries_read()
        self._sources, whole = [], dict[Tensor, Tensor]()
        for source in sources:
            arguments = rewritten(source.arguments, whole)
            if source.is_users:
                self._sources.append(_Source(source.value, source.op, arguments))
                continue
            values = example.value_of(source.value)
            batch = values.shape[: values.ndim - (source.op.ndim_supp if source.op else 0)]
            rows = values.reshape(-1, *values.shape[len(batch) :])
            read = np.flatnonzero(masks[source.value].reshape(len(rows), -1).any(axis=1))
            if not len(read):
                whole[source.value] = pt.constant(values)
                continue
            entries = example.placeholder(pt.constant(rows[read]))
            places = np.zeros(len(rows), int)
            places[read] = np.arange(len(read))
            whole[source.value] = entries[places].reshape(values.shape)
            for i, argument in enumerate(arguments):
                core = example.shape_of(argument)[argument.ndim - source.op.ndims_params[i] :]
                arguments[i] = pt.broadcast_to(argument, batch + core).reshape((-1, *core))[read]
            self._sources.append(_Source(entries, source.op, arguments))
        return rewritten(outputs, whole)

    def expecting(self, runs: int) -> "Simulator":
        for routine in (self._outputs, *self._arguments.values()):
            routine.expecting(runs)
        return self

    def __call__(
        self, fixed: np.ndarray, normals: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """From ``fixed[draw, :]`` and ``normals[draw, run, :]``, arrays over ``[draw, run]``."""
        batch, used = normals.shape[:2], 0
        values = np.empty((*batch, self.width))
        for i, source in enumerate(self._sources):
            first, end = self._ends[i : i + 2]
            if source.takes_normals:
                drawn, used = normals[..., used : used + end - first], used + end - first
            if source.op is not None:
                arguments = list(self._arguments[i](fixed, values[..., :first]).values())
                if source.takes_normals:
                    freedom, centre, scale = arguments
                    lower = stdtrit(freedom, ndtr(-np.abs(drawn)))  # exact in both tails
                    drawn = centre + scale * np.copysign(lower, drawn)
                elif source.op.name == "categorical":  # whose own function loops in Python
                    below = arguments[0].cumsum(axis=-1)[..., :-1]
                    drawn = (below < rng.uniform(size=(*below.shape[:-1], 1))).sum(axis=-1)
                elif source.is_users:
                    drawn = _drawn_one_by_one(source, arguments, batch, rng)
                else:
                    typed = zip(arguments, source.arguments, strict=True)
                    arguments = [given.astype(argument.dtype) for given, argument in typed]
                    drawn = source.op.rng_fn(rng, *arguments, (*batch, source.value.type.shape[0]))
            values[..., first:end] = np.reshape(drawn, (*batch, -1))
        return self._outputs(fixed, values)
