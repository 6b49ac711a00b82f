"""A small machine that runs any model's arithmetic, so that no model needs compiling.

A *program* is one array of integers: a header, instructions, then the operands' addresses.
Memory is one array of floats: constants, inputs, then every intermediate result. An instruction
``(operation, length, out, a, b, c)`` writes ``length`` consecutive results from ``out`` on. An
elementwise one reads as many consecutive values from ``a``, ``b`` and ``c``, so it vectorises.
"""

import math
from enum import IntEnum, auto
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayescorr.numerics.grid import inner
from bayescorr.numerics.jit import ENTRY, Array, advance, c_function, compiled, reducing
from bayescorr.numerics.special import digamma

INSTRUCTION_WIDTH = 6
CODE_END, MEMORY, CONSTANTS, INPUTS, OUTPUTS, OUTPUT_LIST, CONSTANTS_AT, MACHINE_AT = range(8)
HEADER_WIDTH = 8
_LONG_SUM = 24


class Operation(IntEnum):
    """What an instruction does. The last five are not elementwise."""

    ADD = auto()
    SUB = auto()
    MUL = auto()
    DIV = auto()
    NEG = auto()
    SWITCH = auto()
    SQRT = auto()
    EXP = auto()
    LOG = auto()
    LOG1P = auto()
    EXPM1 = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()
    POW = auto()
    ABS = auto()
    SIGN = auto()
    COS = auto()
    TAN = auto()
    ARCTAN = auto()
    ERFC = auto()
    GAMMALN = auto()
    PSI = auto()
    LT = auto()
    LE = auto()
    EQ = auto()
    MAXIMUM = auto()
    MINIMUM = auto()
    FILL = auto()
    """The one value at ``a``, repeated."""
    GATHER = auto()
    """The values at the addresses in list ``a``."""
    SUM = auto()
    """Sums of ``b`` consecutive addresses from list ``a``."""
    MATMUL = auto()
    """Contiguous matrices at ``a`` and ``b``; ``c`` points at the three lengths, and then at
    the machine address of either matrix that is a constant kept outside the memory, or else 0."""
    CALL = auto()
    """The kernel whose machine code is at ``b``, with the layout at ``a``."""


@compiled
def _scalar(operation: int, x: float, y: float) -> float:
    if operation == Operation.EXP:
        return math.exp(x)
    if operation == Operation.LOG:
        return math.log(x)
    if operation == Operation.LOG1P:
        return math.log1p(x)
    if operation == Operation.EXPM1:
        return math.expm1(x)
    if operation == Operation.SIGMOID:
        return 1 / (1 + math.exp(-x))
    if operation == Operation.SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    if operation == Operation.POW:
        return math.pow(x, y)
    if operation == Operation.ABS:
        return abs(x)
    if operation == Operation.SIGN:
        return 1.0 if x > 0 else -1.0 if x < 0 else x
    if operation == Operation.COS:
        return math.cos(x)
    if operation == Operation.TAN:
        return math.tan(x)
    if operation == Operation.ARCTAN:
        return math.atan(x)
    if operation == Operation.ERFC:
        return math.erfc(x)
    if operation == Operation.GAMMALN:
        return math.lgamma(x)
    if operation == Operation.PSI:
        return digamma(x)
    if operation == Operation.LT:
        return 1.0 if x < y else 0.0
    if operation == Operation.LE:
        return 1.0 if x <= y else 0.0
    if operation == Operation.EQ:
        return 1.0 if x == y else 0.0
    if operation == Operation.MAXIMUM:
        return y if x < y or math.isnan(y) else x
    return y if y < x or math.isnan(y) else x


@compiled
def _matmul(left: Array, right: Array, out: Array) -> None:
    if right.shape[1] == 1:
        column = right.reshape(-1)
        for i in range(len(left)):
            out[i, 0] = inner(left[i], column)
        return
    out.fill(0.0)
    for i in range(left.shape[0]):
        total = out[i]
        for k in range(left.shape[1]):
            weight, row = left[i, k], right[k]
            if weight != 0:
                for j in range(len(row)):
                    total[j] += weight * row[j]


@intrinsic
def _call(context: Any, address: Any, integers: Any, floats: Any) -> Any:
    """Call the C function of signature `ENTRY` whose machine code is at ``address``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [args[1].type, args[2].type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(address, integers, floats), emit


@intrinsic
def _floats_at(context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(address), emit


@reducing
def _sum_at(memory: Any, addresses: Any, count: int) -> float:
    total = 0.0
    for term in range(count):
        total += memory[addresses[term]]
    return total


def _execute(program: Any, memory: Any) -> None:
    for at in range(HEADER_WIDTH, program[CODE_END], INSTRUCTION_WIDTH):
        operation, length, out = program[at], program[at + 1], advance(memory, program[at + 2])
        a, b, c = program[at + 3], program[at + 4], program[at + 5]
        x, y, z = advance(memory, a), advance(memory, b), advance(memory, c)
        if operation == Operation.MUL:
            for i in range(length):
                out[i] = x[i] * y[i]
        elif operation == Operation.ADD:
            for i in range(length):
                out[i] = x[i] + y[i]
        elif operation == Operation.SUB:
            for i in range(length):
                out[i] = x[i] - y[i]
        elif operation == Operation.DIV:
            for i in range(length):
                out[i] = x[i] / y[i]
        elif operation == Operation.NEG:
            for i in range(length):
                out[i] = -x[i]
        elif operation == Operation.SWITCH:
            for i in range(length):
                out[i] = y[i] if x[i] != 0 else z[i]
        elif operation == Operation.SQRT:
            for i in range(length):
                out[i] = math.sqrt(x[i])
        elif operation == Operation.FILL:
            value = x[0]
            for i in range(length):
                out[i] = value
        elif operation == Operation.GATHER:
            for i in range(length):
                out[i] = memory[program[a + i]]
        elif operation == Operation.SUM and b < _LONG_SUM:
            for i in range(length):
                total = 0.0
                for term in range(a + i * b, a + (i + 1) * b):
                    total += memory[program[term]]
                out[i] = total
        elif operation == Operation.SUM:
            for i in range(length):
                out[i] = _sum_at(memory, advance(program, a + i * b), b)
        elif operation == Operation.MATMUL:
            rows, depth, columns = program[c], program[c + 1], program[c + 2]
            x = _floats_at(program[c + 3]) if program[c + 3] else x
            y = _floats_at(program[c + 4]) if program[c + 4] else y
            _matmul(
                numba.carray(x, (rows, depth)),
                numba.carray(y, (depth, columns)),
                numba.carray(out, (rows, columns)),
            )
        elif operation == Operation.CALL:
            _call(b, advance(program, a), memory)
        else:
            for i in range(length):
                out[i] = _scalar(operation, x[i], y[i])


@compiled
def _fresh_memory(program: Any) -> Array:
    memory, constants = np.empty(program[MEMORY]), _floats_at(program[CONSTANTS_AT])
    for i in range(program[CONSTANTS]):
        memory[i] = constants[i]
    return memory


@compiled
def _run(program: Any, memory: Array, inputs: Any) -> None:
    cells = _floats_at(memory.ctypes.data)
    for i in range(program[INPUTS]):
        cells[program[CONSTANTS] + i] = inputs[i]
    _call(program[MACHINE_AT], program, cells)


def _run_rows(program: Any, rows: int, inputs: Any, outputs: Any) -> None:
    memory = _fresh_memory(program)
    width, addresses = program[OUTPUTS], program[OUTPUT_LIST]
    for row in range(rows):
        _run(program, memory, advance(inputs, row * program[INPUTS]))
        for i in range(width):
            outputs[row * width + i] = memory[program[addresses + i]]


def _log_density(size: int, position: Any, gradient: Any, value: Any, program: Any) -> int:
    memory = _fresh_memory(program)
    _run(program, memory, position)
    addresses = program[OUTPUT_LIST]
    total = value[0] = memory[program[addresses]]
    for i in range(program[INPUTS]):
        gradient[i] = memory[program[addresses + 1 + i]]
        total += gradient[i]
    return 0 if math.isfinite(total) else 4  # a positive code is a divergence to nutpie


def _copy_position(size: int, expanded: int, position: Any, out: Any, program: Any) -> int:
    for i in range(size):
        out[i] = position[i]
    return 0


_INTEGERS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)


@cache
def machine() -> Any:
    """The C function that runs a program's instructions on a memory."""
    return c_function(_execute, ENTRY)


@cache
def row_runner() -> Any:
    """The C function that runs a program on each row of a matrix of inputs."""
    return c_function(_run_rows, types.void(_INTEGERS, types.int64, _FLOATS, _FLOATS))


@cache
def sampler_callbacks() -> tuple[Any, Any]:
    """nutpie's two callbacks, for a program whose outputs are a log density and its gradient."""
    size = types.uint64
    return (
        c_function(_log_density, types.int64(size, _FLOATS, _FLOATS, _FLOATS, _INTEGERS)),
        c_function(_copy_position, types.int64(size, size, _FLOATS, _FLOATS, _INTEGERS)),
    )
