"""The kernels under JAX, for NumPyro and BlackJAX: a callback, with the op's own derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from bayescorr.distributions.ops import KernelOp, WeightedSums


def _pullback(op: KernelOp, node: Any) -> Callable[..., Any]:
    """From the outputs and the cotangents of the differentiable ones, to the inputs' cotangents."""
    outputs = [output.type() for output in node.outputs]
    cotangents = [output.type() for output in outputs[: op.differentiable_outputs]]
    return jax_funcify(FunctionGraph([*outputs, *cotangents], op.gradients(outputs, cotangents)))


@jax_funcify.register(WeightedSums)
def _weighted_sums(op: WeightedSums, **_: Any) -> Callable[..., Any]:
    return lambda values, weights: jax.numpy.einsum("kn,knt->kt", values, weights)


@jax_funcify.register(KernelOp)
def _jax_version(op: KernelOp, node: Any, **_: Any) -> Callable[..., Any]:
    op.kernel.load()

    def on_each(*inputs: Any) -> list[np.ndarray]:
        """A callback costs far more than a kernel, so one serves all the chains."""
        arrays = [*map(np.asarray, inputs)]
        batch = arrays[0].shape[: arrays[0].ndim - len(op.kernel.inputs[0])]
        found = [op.kernel(*(x[at] for x in arrays)) for at in np.ndindex(batch)]
        return [np.reshape(each, batch + each[0].shape) for each in zip(*found, strict=True)]

    def call(*inputs: Any) -> list[Any]:
        shapes = op.kernel.output_shapes([np.shape(values) for values in inputs])
        results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
        return jax.pure_callback(on_each, results, *inputs, vmap_method="broadcast_all")

    def forward(*inputs: Any) -> tuple[list[Any], list[Any]]:
        outputs = call(*inputs)
        return outputs, outputs

    def backward(outputs: list[Any], cotangents: list[Any]) -> tuple[Any, ...]:
        found = pullback(*outputs, *cotangents[: op.differentiable_outputs])
        return *found, *[None] * (len(node.inputs) - len(found))

    if op.differentiable:
        pullback, function = _pullback(op, node), jax.custom_vjp(call)
        function.defvjp(forward, backward)
    else:
        function = call
    return function if len(node.outputs) > 1 else lambda *inputs: function(*inputs)[0]
