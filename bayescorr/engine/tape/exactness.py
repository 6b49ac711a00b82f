"""Whether a node means on a tape what it means to PyTensor.

A tape has only 64-bit floats. PyTensor's booleans saturate, its small integers wrap around, and its
short floats round. So a node of any other type is taken only where none of that can happen.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

_SELECTS = {
    *("Identity", "Second", "Switch", "Clip", "Maximum", "Minimum", "ScalarMaximum"),
    *("ScalarMinimum", "Max", "Min", "DimShuffle", "Reshape", "Alloc", "Split", "Subtensor"),
    *("AdvancedSubtensor", "AdvancedSubtensor1", "TensorFromScalar", "ScalarFromTensor"),
    *("MakeVector", "Sign"),
}
"""Each result is one of the inputs, or a sign."""
_COMPARES = {"LT", "LE", "GT", "GE", "EQ", "NEQ", "IsNan", "IsInf"}
_LOGICAL = {"AND", "OR", "Invert", "Any", "All"}


def name_of(op: Any) -> str:
    """Of an op, or of what it applies to each element; empty unless it is PyTensor's own."""
    kind = type(getattr(op, "scalar_op", op) if type(op).__name__ == "Elemwise" else op)
    return kind.__name__ if kind.__module__.startswith("pytensor.") else ""


def _stays_in_range(name: str, node: Any, constants: Sequence[Any]) -> bool:
    """For sums and products of truth values and known numbers, such as ``1 - (x > 0)``."""
    dtype, largest = np.dtype(node.outputs[0].dtype), []
    for given, value in zip(node.inputs, constants, strict=True):
        if value is None and given.dtype != "bool":
            return False
        largest.append(1 if value is None else np.abs(np.asarray(value, float)).max(initial=0))
    if dtype.kind == "i":
        return (prod(largest) if name == "Mul" else sum(largest)) <= np.iinfo(dtype).max
    return name == "Mul" and sum(value is not None for value in constants) <= 1


def is_exact(node: Any, constants: Sequence[Any]) -> bool:
    """``constants`` has each input's value, or None where that is only known when the tape runs."""
    name, out = name_of(node.op), node.outputs[0].dtype
    kinds = {np.dtype(given.dtype).kind for given in node.inputs if hasattr(given, "dtype")}
    if "c" in kinds or getattr(node.op, "ignore_duplicates", False):
        return False
    if name == "Cast":
        return bool(np.can_cast(node.inputs[0].dtype, out))
    if name in _LOGICAL:
        return kinds == {"b"}
    if name == "Sum" and node.op.acc_dtype not in ("float64", "int64"):
        return False
    if out == "float64" or name in _SELECTS | _COMPARES:
        return True
    if out == "int64" and name in ("Sum", "Add", "Sub", "Neg", "Abs", "Join"):
        return "f" not in kinds
    return name in ("Add", "Sub", "Mul") and _stays_in_range(name, node, constants)
