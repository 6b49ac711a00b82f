"""A user's graph with its loops, inner graphs and shapes written out, for a tape to take."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.scan.op import Scan

from bayescorr.compat import ancestors
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.tape.exactness import name_of
from bayescorr.engine.tape.lowering import passes_through, perform

Rule: TypeAlias = Callable[[Any, list[Tensor]], Sequence[Tensor] | None]
"""From a node and its new inputs to its new outputs; or None, to keep its op."""


def nodes_behind(outputs: Sequence[Tensor], known: Any = ()) -> Iterator[Any]:
    """In an order of evaluation, and without those that only the ``known`` variables need."""
    done: set[Any] = set()
    pending = list(outputs)
    while pending:
        node = pending[-1].owner
        if node is None or node in done or pending[-1] in known:
            pending.pop()
        elif waiting := [
            given
            for given in node.inputs
            if given.owner is not None and given.owner not in done and given not in known
        ]:
            pending += waiting
        else:
            done.add(node)
            yield node


def rewritten(
    outputs: Sequence[Tensor],
    given: Mapping[Tensor, Tensor],
    rule: Rule | None = None,
    is_inner: bool = False,
) -> list[Tensor]:
    """Copies with the ``given`` replacements, and the rule applied to each node above those.

    An op's inner graph must not share a node with any other, so there even constants are copied.
    """
    new = dict(given)
    for node in nodes_behind(outputs, given):
        inputs = [new.get(each, each) for each in node.inputs]
        results = None if rule is None else rule(node, inputs)
        if results is None:
            is_same = not is_inner and all(a is b for a, b in zip(inputs, node.inputs, strict=True))
            results = node.outputs if is_same else node.op.make_node(*inputs).outputs
        for output, result in zip(node.outputs, results, strict=True):
            new.setdefault(output, result)
    return [new.get(output, output) for output in outputs]


def _frozen(variable: Tensor) -> Tensor:
    """``pm.Data`` as a constant. A random generator stays as it is."""
    if isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType):
        return pt.constant(variable.get_value())
    return variable


def frozen_data(model: Any) -> dict[Tensor, Tensor]:
    """Each ``pm.Data`` as it is now, so that a later ``pm.set_data`` changes no fit."""
    values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    shared = (x for x in ancestors([*model.named_vars.values(), *values]) if x.owner is None)
    return {variable: value for variable in shared if (value := _frozen(variable)) is not variable}


class Example:
    """One value for each input of some graphs, which settles all their shapes."""

    def __init__(self, values: Mapping[Tensor, np.ndarray]) -> None:
        self._values: dict[Tensor, Any] = dict(values)

    def _known(self, variable: Tensor) -> Any:
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return variable.get_value(borrow=True)
        return self._values[variable]

    def value_of(self, variable: Tensor) -> np.ndarray:
        for node in nodes_behind([variable], self._values):
            values = [self._known(given) for given in node.inputs]
            with np.errstate(all="ignore"):
                results = values[:1] if passes_through(node) else perform(node, values)
            self._values.update(zip(node.outputs, results, strict=True))
        return np.asarray(self._known(variable))

    def shape_of(self, variable: Tensor) -> tuple[int, ...]:
        static = variable.type.shape
        return static if None not in static else self.value_of(variable).shape

    def placeholder(self, like: Tensor) -> Tensor:
        """A new input, with the shape, the type and the example's value of another variable."""
        value = self.value_of(like)
        variable = pt.tensor(dtype=like.dtype, shape=value.shape)
        self._values[variable] = value
        return variable

    def written_out(
        self,
        outputs: Sequence[Tensor],
        given: Mapping[Tensor, Tensor] | None = None,
        is_inner: bool = False,
    ) -> list[Tensor]:
        """Copies without inner graphs, running sums, counted loops, checks or symbolic shapes."""
        results = rewritten(outputs, given or {}, self._write_out, is_inner)
        return [_frozen(result) for result in results]

    def _write_out(self, node: Any, inputs: list[Tensor]) -> Sequence[Tensor] | None:
        op, inputs[:] = node.op, map(_frozen, inputs)
        if passes_through(node) and name_of(op) != "SpecifyShape":
            return inputs[:1]
        if name_of(op) == "Shape":
            return [pt.constant(np.array(self.shape_of(inputs[0]), "int64"))]
        if name_of(op) == "Shape_i":
            return [pt.constant(np.int64(self.shape_of(inputs[0])[op.i]))]
        if name_of(op) == "CumOp" and op.mode == "add" and op.axis is not None:
            terms = pt.moveaxis(inputs[0], op.axis, -1)
            sums = (terms[..., None, :] * np.tri(self.shape_of(inputs[0])[op.axis])).sum(axis=-1)
            return [pt.moveaxis(sums, -1, op.axis).astype(node.outputs[0].dtype)]
        if isinstance(op, OpFromGraph):
            given = dict(zip(op.inner_inputs, inputs, strict=True))
            return self.written_out(op.inner_outputs, given, is_inner=True)
        if isinstance(op, Scan) and not op.info.as_while and not op.info.n_mit_mot:
            return self._unrolled(op, inputs)
        return None

    def _unrolled(self, scan: Scan, inputs: list[Tensor]) -> list[Tensor]:
        """A scan's outputs are its series with a memory, its other series, and its last states."""
        inner, info = scan.inner_inputs, scan.info
        lags = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
        remembered = [*scan.inner_mitsot(inner), *scan.inner_sitsot(inner)]
        starts = [*scan.outer_mitsot(inputs), *scan.outer_sitsot(inputs)]
        series = [
            [start[row] for row in range(-min(taps))]
            for start, taps in zip(starts, lags, strict=True)
        ]
        series += [[] for _ in range(info.n_nit_sot)]
        states = list(scan.outer_untraced_sit_sot(inputs))
        constants = dict(zip(scan.inner_non_seqs(inner), scan.outer_non_seqs(inputs), strict=True))
        for step in range(int(self.value_of(inputs[0]))):
            current = [sequence[step] for sequence in scan.outer_seqs(inputs)]
            earlier = [past[tap] for past, taps in zip(series, lags, strict=False) for tap in taps]
            given = dict(zip(scan.inner_seqs(inner), current, strict=True))
            given.update(zip(remembered, earlier, strict=True))
            given.update(zip(scan.inner_untraced_sit_sot(inner), states, strict=True))
            results = self.written_out(scan.inner_outputs, constants | given, is_inner=True)
            for past, result in zip(series, results, strict=False):
                past.append(result)
            states = results[len(series) :]
        return [*map(pt.stack, series), *states]
