"""How each PyTensor op is recorded on a tape.

The idea is to run the graph once on *addresses* in place of numbers. An array that depends on the
inputs is `Recorded`: it has its usual shape, and each entry says where in the tape's memory that
number will lie. So a node is one of three kinds:

1. None of its inputs is `Recorded`. PyTensor evaluates it on the spot.
2. It only moves values, as a reshape, a slice or a join does. PyTensor runs it on the addresses,
   which yields the result's addresses, and again the tape does nothing.
3. It is arithmetic. The `Recorder` gets an instruction, and gives back fresh addresses.

That needs indices and shapes which do not depend on the inputs, and types on which 64-bit floats
are exact. `apply` checks both. For a node that fails them, or has no rule, it raises
`NotImplementedError`, and the graph goes to PyTensor's own compiler. Ops are told by name, so one
that PyTensor renames takes that route too. To add an elementwise op, compose it in `_COMPOSED`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from math import prod
from typing import Any
from weakref import WeakSet

import numpy as np

from bayescorr.compat import gather_node
from bayescorr.distributions.ops import KernelOp
from bayescorr.engine.tape.exactness import is_exact, name_of
from bayescorr.engine.tape.interpreter import Operation as Op
from bayescorr.engine.tape.recorder import ONE, ZERO, Addresses, Recorder, is_contiguous


@dataclass(slots=True)
class Recorded:
    """A value that depends on the inputs."""

    addresses: Addresses


_DIRECT = {
    **{
        name: Op[name.upper()] for name in "Add Sub Mul Neg Switch Sqrt Exp Log Log1p Expm1".split()
    },
    **{name: Op[name.upper()] for name in "Sigmoid Softplus Abs Sign Tan ArcTan Erfc".split()},
    **{name: Op[name.upper()] for name in "GammaLn Psi LT LE EQ Maximum Minimum".split()},
    "TrueDiv": Op.DIV,
    "AND": Op.MUL,
    "OR": Op.MAXIMUM,
    "ScalarMaximum": Op.MAXIMUM,
    "ScalarMinimum": Op.MINIMUM,
}
_UNIT = np.array(ONE)


def _power(tape: Recorder, x: Addresses, y: Addresses) -> Addresses:
    if (y == tape.constant(np.array(2.0))).all():
        return tape.elementwise(Op.MUL, *np.broadcast_arrays(x, y)[:1] * 2)
    return tape.elementwise(Op.POW, x, y)


_COMPOSED: dict[str, Callable[..., Addresses]] = {
    "Identity": lambda tape, x: x,
    "Cast": lambda tape, x: x,
    "IsNan": lambda tape, x: tape.elementwise(Op.SUB, _UNIT, tape.elementwise(Op.EQ, x, x)),
    "IsInf": lambda tape, x: tape.elementwise(
        Op.EQ, tape.elementwise(Op.ABS, x), tape.constant(np.array(np.inf))
    ),
    "Clip": lambda tape, x, low, high: tape.elementwise(
        Op.SWITCH, tape.elementwise(Op.LT, x, low), low, tape.elementwise(Op.MINIMUM, x, high)
    ),
    "Sqr": lambda tape, x: tape.elementwise(Op.MUL, x, x),
    "Reciprocal": lambda tape, x: tape.elementwise(Op.DIV, _UNIT, x),
    "Invert": lambda tape, x: tape.elementwise(Op.SUB, _UNIT, x),
    "GT": lambda tape, x, y: tape.elementwise(Op.LT, y, x),
    "GE": lambda tape, x, y: tape.elementwise(Op.LE, y, x),
    "NEQ": lambda tape, x, y: tape.elementwise(Op.SUB, _UNIT, tape.elementwise(Op.EQ, x, y)),
    "Cos": lambda tape, x: tape.elementwise(Op.COS, x),
    "Pow": _power,
}
_FIRST_MOVES = {"Reshape", "DimShuffle", "Alloc", "Split", "Subtensor"}
_FIRST_MOVES |= {"AdvancedSubtensor", "AdvancedSubtensor1", "TensorFromScalar", "ScalarFromTensor"}
_SCATTERS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}
_CHANGE_NOTHING = {"CheckAndRaise", "SpecifyShape", "TypeCastingOp"}
_EXTREMES = {"Max": Op.MAXIMUM, "Min": Op.MINIMUM, "Any": Op.MAXIMUM, "All": Op.MINIMUM}
_prepared: WeakSet[Any] = WeakSet()


def perform(node: Any, values: Sequence[Any]) -> list[Any]:
    """As PyTensor's own Python mode does it. Unprepared, a node takes 1 / 2 for zero."""
    if node not in _prepared:
        node.op.prepare_node(node, None, None, "py")
        _prepared.add(node)
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(values), storage)
    return [cell[0] for cell in storage]


def addresses_of(tape: Recorder, value: Any) -> Addresses:
    return value.addresses if isinstance(value, Recorded) else tape.constant(value)


def _contiguous(tape: Recorder, value: Any) -> Addresses:
    if isinstance(value, Recorded):
        return tape.contiguous(value.addresses)
    return tape.constant(value, contiguous=True)


def _array(value: Any) -> np.ndarray:
    return value.addresses if isinstance(value, Recorded) else np.asarray(value)


def _elementwise(tape: Recorder, node: Any, values: list[Any]) -> Any:
    name = name_of(node.op)
    if name == "Second":
        return Recorded(np.broadcast_arrays(*map(_array, values))[1])
    operands = [addresses_of(tape, value) for value in values]
    if name in _COMPOSED:
        return Recorded(_COMPOSED[name](tape, *operands))
    if name in ("Add", "Mul"):
        return Recorded(reduce(partial(tape.elementwise, _DIRECT[name]), operands))
    if name not in _DIRECT:
        raise NotImplementedError(f"The tape has no rule for {node.op}.")
    return Recorded(tape.elementwise(_DIRECT[name], *operands))


def _move(tape: Recorder, node: Any, values: list[Any], moved: range) -> list[Any]:
    """Run an op that only rearranges the values at the positions ``moved``.

    The op expects floats, which hold every address exactly since those are far below 2**53.
    """
    given = [
        addresses_of(tape, value).astype(float) if i in moved else value
        for i, value in enumerate(values)
    ]
    return [Recorded(np.asarray(out).astype(np.int64)) for out in perform(node, given)]


_gather_node = lru_cache(maxsize=4096)(gather_node)


def _scatter(tape: Recorder, node: Any, values: list[Any]) -> Recorded:
    base, updates = (addresses_of(tape, value) for value in values[:2])
    if node.op.set_instead_of_inc:
        return _move(tape, node, values, range(2))[0]
    # An addition through indices is the transpose of reading through them, which shows where
    # each update lands.
    positions = np.arange(base.size, dtype=float).reshape(base.shape)
    targets = np.asarray(perform(_gather_node(node), [positions, *values[2:]])[0])
    sources = np.broadcast_to(updates, targets.shape).ravel()
    targets = targets.ravel().astype(np.int64)
    order = np.argsort(targets, kind="stable")
    rank = np.arange(len(order)) - np.searchsorted(targets[order], targets[order])
    terms = np.full((base.size, rank.max(initial=0) + 1), ZERO)
    terms[targets[order], rank] = sources[order]
    return Recorded(tape.elementwise(Op.ADD, base, tape.sum(terms).reshape(base.shape)))


def _reduce(tape: Recorder, node: Any, values: Addresses) -> Recorded:
    axes = tuple(range(values.ndim)) if node.op.axis is None else tuple(node.op.axis)
    kept = [axis for axis in range(values.ndim) if axis not in axes]
    shape = [values.shape[axis] for axis in kept]
    terms = values.transpose(*kept, *axes).reshape(*shape, prod(values.shape[a] for a in axes))
    name = name_of(node.op)
    if name == "Sum":
        return Recorded(tape.sum(terms))
    columns = [np.asarray(column) for column in np.moveaxis(terms, -1, 0)]
    return Recorded(reduce(partial(tape.elementwise, _EXTREMES[name]), columns))


def is_flipped(left: Any, right: Any) -> bool:
    """Whether a product is better taken transposed, to reuse its larger matrix's storage."""
    larger = max(left, right, key=lambda value: _array(value).size)
    if isinstance(larger, Recorded):
        flipped = is_contiguous(larger.addresses.T) and not is_contiguous(larger.addresses)
    else:
        flipped = larger.flags.f_contiguous and not larger.flags.c_contiguous
    return flipped and 1 in (_array(left).shape[0], _array(right).shape[1])


def _is_dot(node: Any) -> bool:
    """Of matrices, or of stacks of them."""
    core = node.op.core_op if name_of(node.op) == "Blockwise" else node.op
    return name_of(core) == "Dot" and all(given.ndim >= 2 for given in node.inputs)


def is_product(node: Any) -> bool:
    """Of two matrices."""
    return _is_dot(node) and all(given.ndim == 2 for given in node.inputs)


def passes_through(node: Any) -> bool:
    """Every parameter is mapped into its range, so checks cannot fail."""
    return any(kind.__name__ in _CHANGE_NOTHING for kind in type(node.op).__mro__)


def index_positions(node: Any) -> range:
    """Of the inputs that say where values go: indices, shapes and axes."""
    name = name_of(node.op)
    if name == "Join":
        return range(int(node.inputs[0].ndim == 0))
    count = len(node.inputs)
    return range(2 if name in _SCATTERS else 1 if name in _FIRST_MOVES else count, count)


def _dot(tape: Recorder, left: Any, right: Any) -> Recorded:
    def transposed(value: Any) -> Any:
        return Recorded(value.addresses.T) if isinstance(value, Recorded) else value.T

    if is_flipped(left, right):
        return transposed(_dot(tape, transposed(right), transposed(left)))
    matrices = (
        tape.contiguous(value.addresses)
        if isinstance(value, Recorded)
        else value.astype(float, copy=False)
        for value in (left, right)
    )
    return Recorded(tape.matmul(*matrices))


def _batched_dot(tape: Recorder, left: Addresses, right: Addresses) -> Recorded:
    columns = right.swapaxes(-1, -2)[..., None, :, :]
    return Recorded(tape.sum(tape.elementwise(Op.MUL, left[..., None, :], columns)))


def apply(tape: Recorder, node: Any, values: list[Any]) -> list[Any]:
    op, name = node.op, name_of(node.op)
    if passes_through(node):
        return values[:1]
    if not any(isinstance(value, Recorded) for value in values):
        return perform(node, values)
    is_gathered = any(isinstance(values[i], Recorded) for i in index_positions(node))
    if is_gathered or not is_exact(node, [None if isinstance(v, Recorded) else v for v in values]):
        raise NotImplementedError(f"The tape has no rule for {op} on such inputs.")
    if type(op).__name__ == "Elemwise":
        return [_elementwise(tape, node, values)]
    if isinstance(op, KernelOp):
        return [*map(Recorded, tape.call(op.kernel, [_contiguous(tape, v) for v in values]))]
    if name in _FIRST_MOVES:
        return _move(tape, node, values, range(1))
    if name == "MakeVector":
        return [Recorded(np.array([addresses_of(tape, value) for value in values]))]
    if name == "Join":
        has_axis = node.inputs[0].ndim == 0
        return _move(tape, node, values, range(has_axis, len(values)))
    if name in _SCATTERS:
        return [_scatter(tape, node, values)]
    if name == "Sum" or name in _EXTREMES:
        return [_reduce(tape, node, values[0].addresses)]
    if is_product(node):
        return [_dot(tape, *values)]
    if _is_dot(node):
        return [_batched_dot(tape, *(addresses_of(tape, value) for value in values))]
    raise NotImplementedError(f"The tape has no rule for {op}.")
