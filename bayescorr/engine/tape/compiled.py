"""The second route: PyTensor's own compiler, which is far slower than a tape but knows every op."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace, graph_replace

from bayescorr.compat import own_graphs, pm, ready_for_gradient
from bayescorr.distributions.ops import Tensor
from bayescorr.engine.tape.recorder import Tape
from bayescorr.engine.tape.routine import Routine


@dataclass(frozen=True, eq=False)
class Compiled:
    """A routine with its data. It is called as a `Tape` is."""

    routine: Routine
    input_shapes: Sequence[tuple[int, ...]]
    data: Mapping[str, np.ndarray]
    reason: str
    """Why there is no tape."""
    uses_numba: bool = False
    """A few thousand evaluations do not repay compiling to machine code."""

    @cached_property
    def in_machine_code(self) -> "Compiled":
        return self if self.uses_numba else replace(self, uses_numba=True)

    @property
    def size(self) -> int:
        return sum(map(prod, self.input_shapes))

    def _outputs(self, vector: Tensor, keeps_data: bool = False) -> list[Tensor]:
        replacements, first = {}, 0
        for variable, shape in zip(self.routine.inputs, self.input_shapes, strict=True):
            entries = vector[first : first + prod(shape)]
            replacements[variable] = entries.reshape(shape).astype(variable.dtype)
            first += prod(shape)
        for variable in self.routine.data:
            values = np.asarray(self.data[variable.name], variable.dtype)
            if keeps_data:
                replacements[variable] = pm.Data(variable.name, values, shape=values.shape)
            else:
                replacements[variable] = pt.constant(values)
        outputs = [pt.as_tensor(output) for output in self.routine.outputs.values()]
        return clone_replace(outputs, replacements, rebuild_strict=False)

    @cached_property
    def _function(self) -> Any:
        vector = pt.tensor(dtype="float64", shape=(self.size,))
        mode = "NUMBA" if self.uses_numba else pytensor.compile.mode.Mode("vm", "merge")
        with own_graphs(cxx=""):
            return pytensor.function(
                [vector], self._outputs(vector), mode=mode, on_unused_input="ignore"
            )

    def __call__(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        batch = inputs.shape[:-1]
        with np.errstate(all="ignore"):
            rows = [self._function(row) for row in inputs.reshape(prod(batch), self.size)]
        return {
            name: np.reshape(values, batch + np.shape(values[0])).astype(float)
            for name, values in zip(self.routine.outputs, zip(*rows, strict=True), strict=True)
        }

    def as_model(self, keeps_data: bool = False) -> "pm.Model":
        """A model with one vector, ``position``, whose log density is the first output.

        If it ``keeps_data``, those are ``pm.Data``, and can change without compiling it again.
        """
        vector = pt.tensor(dtype="float64", shape=(self.size,))
        with own_graphs(), pm.Model(model=None, check_bounds=False) as model:
            position = {vector: pm.Flat("position", shape=self.size)}
            density = ready_for_gradient(self._outputs(vector, keeps_data)[0])
            pm.Potential("density", graph_replace(density, position))
        return model

    def agrees_with(self, tape: Tape, points: np.ndarray) -> bool:
        """Whether a tape gives PyTensor's own outputs at these points.

        Where PyTensor's is undefined the tape's may be anything, as it takes 0 times x for 0.
        """
        ours = tape(points)
        for name, theirs in self(points).items():
            scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=1.0)
            if ours[name].shape != theirs.shape or not np.all(
                np.isnan(theirs) | np.isclose(ours[name], theirs, rtol=1e-6, atol=1e-9 * scale)
            ):
                return False
        return True
