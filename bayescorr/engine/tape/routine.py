"""From a PyTensor graph to a `Tape`: recorded once, and then given other data.

Recording takes about as long as sampling a small panel. But a tape's instructions depend only on
the data's shapes, on indices, and on which arrays are all zeros or all ones. While those stay, a
refit or the next panel of a study needs only new constants.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant

from bayescorr.distributions.ops import Tensor
from bayescorr.engine.tape.exactness import name_of
from bayescorr.engine.tape.lowering import (
    Recorded,
    addresses_of,
    apply,
    index_positions,
    is_flipped,
    is_product,
    passes_through,
    perform,
)
from bayescorr.engine.tape.recorder import Recorder, Tape

_KEPT, _LARGEST_KEPT = 4, 300_000


@dataclass(slots=True, eq=False)
class _Data:
    """A value that depends on the data, and not on the inputs."""

    value: Any


def _is_trivial(value: Any) -> bool:
    """Whether arithmetic with it need not be done."""
    flat = np.asarray(value).ravel()
    return not flat.size or (flat[0] in (0, 1) and bool((flat == flat[0]).all()))


@dataclass(eq=False)
class _Recording:
    """A tape, and how the data led to it."""

    shapes: Any
    named: dict[str, _Data]
    steps: list[tuple[Any, list[Any], list[_Data]]] = field(default_factory=list)
    fixed: dict[_Data, Any] = field(default_factory=dict)
    """The values on which the instructions rest."""
    stored: dict[_Data, Recorded] = field(default_factory=dict)
    matrices: dict[int, tuple[_Data, bool]] = field(default_factory=dict)
    tape: Tape = field(init=False)

    def operand(self, recorder: Recorder, data: _Data, is_index: bool = False) -> Any:
        if is_index or _is_trivial(data.value):
            self.fixed[data] = np.array(data.value)
            return data.value
        if data not in self.stored:
            self.stored[data] = Recorded(recorder.data(np.asarray(data.value)))
        return self.stored[data]

    def record(self, recorder: Recorder, node: Any, values: list[Any]) -> list[Any]:
        if passes_through(node):
            return values[:1]
        if name_of(node.op) in ("Shape", "Shape_i", "Second"):
            # These read only their first input's shape.
            first = getattr(values[0], "addresses", getattr(values[0], "value", values[0]))
            values[0] = np.broadcast_to(np.zeros((), node.inputs[0].dtype), np.shape(first))
        given = [i for i, value in enumerate(values) if isinstance(value, _Data)]
        if given and not any(isinstance(value, Recorded) for value in values):
            found = perform(node, [v.value if isinstance(v, _Data) else v for v in values])
            self.steps.append((node, values, results := [*map(_Data, found)]))
            return results
        for i in given:
            if is_product(node):
                data, values[i] = values[i], values[i].value
                self.matrices[len(recorder.matrices)] = data, is_flipped(*values)
            else:
                values[i] = self.operand(recorder, values[i], i in index_positions(node))
        return apply(recorder, node, values)

    def release(self) -> None:
        """Keep only the shapes of the first data."""
        for data in (*self.named.values(), *(out for *_, outs in self.steps for out in outs)):
            data.value = np.shape(data.value)

    def replayed(self, data: Mapping[str, np.ndarray]) -> Tape | None:
        """The tape that recording with these data would give; None if it has other instructions."""
        known: dict[_Data, Any] = {holder: data[name] for name, holder in self.named.items()}
        for node, values, results in self.steps:
            found = perform(node, [known[v] if isinstance(v, _Data) else v for v in values])
            known.update(zip(results, found, strict=True))
        if (
            any(np.shape(value) != holder.value for holder, value in known.items())
            or any(not np.array_equal(known[holder], was) for holder, was in self.fixed.items())
            or any(_is_trivial(known[holder]) for holder in self.stored)
        ):
            return None
        return self.tape.with_data(
            np.concatenate([[], *(np.ravel(known[holder]) for holder in self.stored)]),
            {i: known[m].T if flipped else known[m] for i, (m, flipped) in self.matrices.items()},
        )


class Routine:
    """A piece of a graph in evaluation order, ready to be lowered with any data."""

    def __init__(self, inputs: Sequence[Tensor], outputs: Mapping[str, Tensor]) -> None:
        self.inputs, self.outputs = list(inputs), dict(outputs)
        self.data: list[Tensor] = []
        self._nodes: list[Any] = []
        self._constants: dict[Tensor, Any] = {}
        self._recordings: deque[_Recording] = deque(maxlen=_KEPT)
        done, pending = set(inputs), list(outputs.values())
        while pending:
            variable = pending[-1]
            node = variable.owner
            if variable in done:
                pending.pop()
            elif node is None:
                if isinstance(variable, Constant):
                    self._constants[variable] = variable.data
                else:
                    self.data.append(variable)
                done.add(variable)
            elif waiting := [given for given in _needed_inputs(node) if given not in done]:
                pending += waiting
            else:
                self._schedule(node)
                done.update(node.outputs)

    def _schedule(self, node: Any) -> None:
        needed = _needed_inputs(node)
        if all(given in self._constants for given in needed):
            # A node that fails here fails again in `lower`, whose caller has another route.
            with np.errstate(all="ignore"), suppress(Exception):
                results = apply(Recorder(), node, [self._constants[given] for given in needed])
                self._constants.update(zip(node.outputs, results, strict=True))
                return
        self._nodes.append((node, needed))

    def lower(self, shapes: Sequence[tuple[int, ...]], data: Mapping[str, np.ndarray]) -> Tape:
        """A tape for inputs of these shapes, with the model's `pm.Data` set to ``data``."""
        every_shape = [*shapes, *(data[variable.name].shape for variable in self.data)]
        with np.errstate(all="ignore"):  # unused branches of the graph may hold log(0)
            for known in list(self._recordings):
                if known.shapes == every_shape and (tape := known.replayed(data)):
                    return tape
            recording = _Recording(every_shape, {v.name: _Data(data[v.name]) for v in self.data})
            self._record(recording, shapes)
        if recording.tape.program.size <= _LARGEST_KEPT:
            recording.release()
            self._recordings.appendleft(recording)
        return recording.tape

    def _record(self, recording: _Recording, shapes: Sequence[tuple[int, ...]]) -> None:
        recorder = Recorder()
        values: dict[Tensor, Any] = {
            variable: Recorded(recorder.allocate(shape))
            for variable, shape in zip(self.inputs, shapes, strict=True)
        }
        values |= self._constants | {v: recording.named[v.name] for v in self.data}
        for node, needed in self._nodes:
            results = recording.record(recorder, node, [values[given] for given in needed])
            values.update(zip(node.outputs, results, strict=True))
        outputs = {}
        for name, tensor in self.outputs.items():
            value = values[tensor]
            value = recording.operand(recorder, value) if isinstance(value, _Data) else value
            outputs[name] = addresses_of(recorder, value)
        recording.tape = recorder.finish(sum(map(prod, shapes)), outputs)


def _needed_inputs(node: Any) -> Sequence[Tensor]:
    return node.inputs[:1] if passes_through(node) else node.inputs
