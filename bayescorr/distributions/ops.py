"""PyTensor ops over the numba kernels: one thin op, and a derivative rule for each kind."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from bayescorr.compat import PortableOp
from bayescorr.numerics import (
    cells,
    filtering,
    mixture,
    period_probability,
    quantile,
    shared_grid,
    standardise,
    two_level,
    unchanging,
)
from bayescorr.numerics.jit import Kernel

Tensor: TypeAlias = Any


class KernelOp(PortableOp):
    """Runs a `Kernel`.

    The kernel's first output is its value. The next ``differentiable`` outputs are that value's
    derivatives with respect to the first inputs, computed in the same pass.
    """

    __props__: tuple[str, ...] = ("kernel", "differentiable")
    differentiable_outputs = 1

    def __init__(self, kernel: Kernel, differentiable: int = 0) -> None:
        self.kernel = kernel
        self.differentiable = differentiable

    def __str__(self) -> str:
        return str(self.kernel)

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.cast(pt.as_tensor(values), "float64") for values in inputs]
        shapes = self.kernel.output_shapes([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        for slot, values in zip(storage, self.kernel(*inputs), strict=True):
            slot[0] = values

    def output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        return self.kernel.output_shapes(shapes)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.differentiable] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        missing = [isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents]
        if all(missing[self.differentiable_outputs :]):
            given = [
                pt.zeros_like(outputs[i]) if missing[i] else cotangents[i]
                for i in range(self.differentiable_outputs)
            ]
            gradients = self.gradients(outputs, given)
        else:
            gradients = [
                grad_not_implemented(self, i, inputs[i], "it has no second derivatives")
                for i in range(self.differentiable)
            ]
        return gradients + [DisconnectedType()() for _ in inputs[self.differentiable :]]

    def gradients(self, outputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        """The cotangents of the differentiable inputs."""
        axes = self.kernel.outputs[0]
        return [
            outputs[i] * cotangents[0].dimshuffle([axes.index(a) if a in axes else "x" for a in to])
            for i, to in enumerate(self.kernel.outputs[1 : 1 + self.differentiable], start=1)
        ]


class Standardise(KernelOp):
    """A kernel that gives values, their log Jacobian, and what its ``reverse`` kernel needs."""

    __props__ = (*KernelOp.__props__, "reverse")
    differentiable_outputs = 2

    def __init__(self, kernel: Kernel, reverse: Kernel) -> None:
        super().__init__(kernel, len(kernel.inputs))
        self.reverse = reverse

    def gradients(self, outputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        x, _, *kept = outputs
        return list(KernelOp(self.reverse)(x, *kept, *cotangents))


class LowerInverse(KernelOp):
    """`lower_inverse`."""

    def gradients(self, outputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
        transposed = outputs[0].T
        lower = np.tri(transposed.type.shape[0])
        return [-pt.dot(pt.dot(transposed, cotangents[0]), transposed) * lower]


class WeightedSums(KernelOp):
    """`weighted_sums`, whose weights are data."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        reverse = KernelOp(unchanging.weighted_sums_pullback)
        return [reverse(cotangents[0], inputs[1]), DisconnectedType()()]


cell_terms = KernelOp(cells.cell_terms, 1)
unchanging_cells = KernelOp(unchanging.unchanging_cells, 4)
weighted_sums = WeightedSums(unchanging.weighted_sums, 1)
one_factor = KernelOp(mixture.one_factor, 3)
unchanging_factor = KernelOp(shared_grid.unchanging_factor, 5)
nested_factors = KernelOp(two_level.two_level, 4)
ar1_factor = KernelOp(filtering.ar1_factor, 3)
matching_intercept = KernelOp(quantile.matching_intercept, 3)
probability_of_period = KernelOp(period_probability.period_probability)
standardised = Standardise(standardise.standardise, standardise.standardise_pullback)
lower_inverse = LowerInverse(standardise.lower_inverse, 1)
