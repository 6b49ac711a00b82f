"""Everything that differs between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph.op import Op
from pytensor.tensor import subtensor

with warnings.catch_warnings():
    # ArviZ 0.23 announces its successor on import, which says nothing to a user of this package.
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    import pymc as pm
    from nutpie.compile_pymc import CompiledPyMCModel

__all__ = ["PortableOp", "gather_node", "nutpie_model", "pm"]


class PortableOp(Op):
    """An op that defines `pullback` and `output_shapes`, and works under either PyTensor."""

    def output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.output_shapes(arguments[-1])  # PyTensor 2 passes the graph first

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def gather_node(scatter: Any) -> Any:
    """The node that reads through the indices that an ``inc_subtensor`` node writes through."""
    kind = getattr(subtensor, type(scatter.op).__name__.replace("Inc", ""))
    op = kind(scatter.op.idx_list) if "idx_list" in kind.__props__ else kind()
    return op.make_node(scatter.inputs[0], *scatter.inputs[2:])


def nutpie_model(
    callbacks: tuple[Any, Any],
    user_data: np.ndarray,
    size: int,
    start: Callable[[int], np.ndarray],
) -> Any:
    """A model for `nutpie.sample` with one vector, ``position``, over two C callbacks."""
    fields = {
        "dims": {},
        "compiled_logp_func": callbacks[0],
        "compiled_expand_func": callbacks[1],
        "initial_point_func": start,
        "user_data": user_data,
        "n_expanded": size,
        "shape_info": (["position"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"position": (size,)},
        "_coords": {},
    }
    names = [field.name for field in dataclasses.fields(CompiledPyMCModel)]
    return CompiledPyMCModel(**{name: fields.get(name) for name in names})
