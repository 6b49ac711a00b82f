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
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayescorr.numerics.grid import inner
from bayescorr.numerics.jit import ENTRY, Array, advance, c_function, call_entry, compiled, reducing
from bayescorr.numerics.special import digamma

INSTRUCTION_WIDTH = 6
CODE_END, MEMORY, CONSTANTS, INPUTS, OUTPUTS, OUTPUT_LIST, MACHINE_AT = range(7)
HEADER_WIDTH = 7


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
        elif operation == Operation.FILL:
            for i in range(length):
                out[i] = x[0]
        elif operation == Operation.SWITCH:
            for i in range(length):
                out[i] = y[i] if x[i] != 0 else z[i]
        elif operation == Operation.SQRT:
            for i in range(length):
                out[i] = math.sqrt(x[i])
        elif operation == Operation.GATHER:
            for i in range(length):
                out[i] = memory[program[a + i]]
        elif operation == Operation.SUM:
            for i in range(length):
                out[i] = _sum_at(memory, advance(program, a + i * b), b)
        elif operation == Operation.MATMUL:
            rows, depth, columns = program[c], program[c + 1], program[c + 2]
            x = _floats_at(program[c + 3]) if program[c + 3] else x
            y = _floats_at(program[c + 4]) if program[c + 4] else y
            left, right = numba.carray(x, (rows, depth)), numba.carray(y, (depth, columns))
            _matmul(left, right, numba.carray(out, (rows, columns)))
        elif operation == Operation.CALL:
            call_entry(b, advance(program, a), memory)
        else:
            for i in range(length):
                out[i] = _scalar(operation, x[i], y[i])


def _run_rows(program: Any, memory: Any, rows: int, inputs: Any, outputs: Any) -> None:
    length, width, addresses = program[INPUTS], program[OUTPUTS], program[OUTPUT_LIST]
    for row in range(rows):
        for i in range(length):
            memory[program[CONSTANTS] + i] = inputs[row * length + i]
        call_entry(program[MACHINE_AT], program, memory)
        for i in range(width):
            outputs[row * width + i] = memory[program[addresses + i]]


_INTEGERS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)


@cache
def machine() -> Any:
    """The C function that runs a program's instructions on a memory."""
    return c_function(_execute, ENTRY)


@cache
def row_runner() -> Any:
    """The C function that runs a program on each row of a matrix of inputs."""
    return c_function(_run_rows, types.void(_INTEGERS, _FLOATS, types.int64, _FLOATS, _FLOATS))
