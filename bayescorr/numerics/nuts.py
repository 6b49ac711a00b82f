"""Transitions of the no-U-turn sampler (Hoffman and Gelman 2014).

The next state is drawn from the whole trajectory, favouring its newest half (Betancourt 2017).
Positions are kept in units of each coordinate's scale, so the mass matrix is the identity.

A trajectory doubles, forwards or backwards at random, until its ends turn towards each other. The
papers build each new half by recursion, as a binary tree. Here the tree is a stack of *spans*, each
a run of consecutive states. Level 0 is the trajectory so far. Every leapfrog step pushes a span of
one state, and the top two merge whenever they are equally long, as the digits of a binary counter
carry; so after step 6 of a half, the stack above level 0 holds spans of 4 and 2. Each merge tests
for a turn, and keeps one of the two drawn states in proportion to their weights. The half's last
step merges it all into level 0. A turn or a divergence before that discards the half.

A span is three places in a pool of states: its first, its last and the one drawn. All others are
free for reuse, so the pool stays small however long the trajectory is.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayescorr.numerics.grid import inner
from bayescorr.numerics.jit import Array, any_integer, c_function, call_entry, compiled, reducing

MAX_DEPTH = 10
STATISTICS = (
    "diverging energy n_steps step_size tree_depth reached_max_treedepth lp acceptance_rate"
).split()
"""What is kept of each transition, by ArviZ's names."""

ENTRY_AT, INPUT_AT, SIZE, UNIFORM_AT, GENERATOR_AT, STOP = range(6)
"""A chain's ``links``: the density's machine code, where in its memory it reads the position and
how long that is, NumPy's ``next_double`` and its state, and a flag that ends a run early."""
TARGET, CENTRE, LOG_STEP, MEAN_LOG_STEP, SHORTFALL, COUNT = range(6)
"""A chain's ``tuning``, the state of dual averaging. With a target of zero the step stays."""

_POSITION, _MOMENTUM, _GRADIENT = range(3)
_FIRST, _LAST, _DRAWN = range(3)
_RECORDED = len(STATISTICS)
_POOL = 3 * (MAX_DEPTH + 2)
assert _POOL < 63, "`_vacant` marks the places in the bits of one integer"
_DIVERGENT = 1000.0
"""The error in the energy at which a trajectory is given up."""
_JITTER = 0.1
"""Steps vary by this share, lest trajectories keep time with the posterior's own period."""


@intrinsic
def _next_double(context: Any, address: Any, state: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        function = builder.inttoptr(
            args[0], ir.FunctionType(ir.DoubleType(), [pointer]).as_pointer()
        )
        return builder.call(function, [builder.inttoptr(args[1], pointer)])

    return types.float64(address, state), emit


@compiled
def _uniform(links: Any) -> float:
    return _next_double(links[UNIFORM_AT], links[GENERATOR_AT])


@compiled
def _log_density(density: Any, states: Array, at: int) -> float:
    """Also fills in the gradient."""
    links, program, memory, outputs, scale = density
    first = links[INPUT_AT]
    for i in range(states.shape[2]):
        memory[first + i] = states[at, _POSITION, i] * scale[i]
    call_entry(links[ENTRY_AT], program, memory)
    for i in range(states.shape[2]):
        states[at, _GRADIENT, i] = memory[outputs[1 + i]] * scale[i]
    return memory[outputs[0]]


@reducing
def _leapfrog(density: Any, states: Array, old: int, new: int, step: float) -> tuple[float, float]:
    """The log density and the energy after one step."""
    for i in range(states.shape[2]):
        momentum = states[old, _MOMENTUM, i] + step / 2 * states[old, _GRADIENT, i]
        states[new, _MOMENTUM, i] = momentum
        states[new, _POSITION, i] = states[old, _POSITION, i] + step * momentum
    value, squares = _log_density(density, states, new), 0.0
    for i in range(states.shape[2]):
        momentum = states[new, _MOMENTUM, i] + step / 2 * states[new, _GRADIENT, i]
        states[new, _MOMENTUM, i] = momentum
        squares += momentum * momentum
    return value, squares / 2 - value


@reducing
def _turned(states: Array, first: int, last: int, direction: float) -> bool:
    """Whether going on from either of two states would bring them closer."""
    at_first, at_last = 0.0, 0.0
    for i in range(states.shape[2]):
        gap = states[last, _POSITION, i] - states[first, _POSITION, i]
        at_first += gap * states[first, _MOMENTUM, i]
        at_last += gap * states[last, _MOMENTUM, i]
    return min(at_first * direction, at_last * direction) < 0


@compiled
def _vacant(spans: Any, top: int) -> int:
    used = 0
    for level in range(top + 1):
        for part in range(3):
            used |= 1 << spans[level, part]
    place = 0
    while used >> place & 1:
        place += 1
    return place


@compiled
def _transition(density: Any, pool: Any, start: int, step: float, record: Any) -> tuple[int, float]:
    """The place of the next state, and the mean rate of acceptance on the way."""
    links, (states, values, energies, spans, log_weights) = density[0], pool
    momentum = states[start, _MOMENTUM]
    energies[start] = initial = inner(momentum, momentum) / 2 - values[start]
    spans[0, _FIRST] = spans[0, _LAST] = spans[0, _DRAWN] = start
    log_weights[0], direction = 0.0, 1.0
    depth, steps, accepted, diverged, turned = 0, 0, 0.0, False, False
    while depth < MAX_DEPTH and not (turned or diverged):
        if _uniform(links) < 0.5:
            direction = -direction
            spans[0, _FIRST], spans[0, _LAST] = spans[0, _LAST], spans[0, _FIRST]
        top, length = 0, 1 << depth
        for leaf in range(1, length + 1):
            new = _vacant(spans, top)
            values[new], energies[new] = _leapfrog(
                density, states, spans[top, _LAST], new, direction * step
            )
            steps, error = steps + 1, energies[new] - initial
            if not (math.isfinite(error) and error < _DIVERGENT):
                diverged = True
                break
            # Counting a fall in energy like a rise has the same mean, and is less noisy.
            accepted += 2 / (1 + math.exp(abs(error)))
            top += 1
            spans[top, _FIRST] = spans[top, _LAST] = spans[top, _DRAWN] = new
            log_weights[top] = -error
            merged = 1
            while top > 0 and not turned and (leaf & merged == 0 or leaf == length):
                old = top - 1
                turned = _turned(states, spans[old, _FIRST], new, direction) or (
                    merged > 1  # a turn can also hide in the joint between two spans
                    and (
                        _turned(states, spans[old, _LAST], new, direction)
                        or _turned(states, spans[old, _FIRST], spans[top, _FIRST], direction)
                    )
                )
                gain = log_weights[top] - log_weights[old]
                growth = max(gain, 0.0) + math.log1p(math.exp(-abs(gain)))
                if _uniform(links) < math.exp(gain - growth if old else gain):
                    spans[old, _DRAWN] = spans[top, _DRAWN]
                spans[old, _LAST] = new
                log_weights[old] += growth
                top, merged = old, 2 * merged
            if turned:
                break
        depth += top == 0 and not diverged
    drawn, exhausted = spans[0, _DRAWN], not (turned or diverged)
    record[0], record[1], record[2], record[3] = diverged, energies[drawn], steps, step
    record[4], record[5], record[6], record[7] = depth, exhausted, values[drawn], accepted / steps
    return drawn, accepted / steps


@compiled
def _adapt(tuning: Any, acceptance: float) -> None:
    """Dual averaging, with Hoffman and Gelman's constants."""
    count = tuning[COUNT] = tuning[COUNT] + 1
    tuning[SHORTFALL] += (tuning[TARGET] - acceptance - tuning[SHORTFALL]) / (count + 10)
    tuning[LOG_STEP] = min(tuning[CENTRE] - math.sqrt(count) / 0.05 * tuning[SHORTFALL], 1.0)
    tuning[MEAN_LOG_STEP] += (tuning[LOG_STEP] - tuning[MEAN_LOG_STEP]) * count**-0.75


def _run(
    count: int,
    links: Any,
    program: Any,
    memory: Any,
    outputs: Any,
    scale: Any,
    tuning: Any,
    start: Any,
    positions: Any,
    gradients: Any,
    records: Any,
) -> None:
    size, density = links[SIZE], (links, program, memory, outputs, scale)
    states, values = np.empty((_POOL, 3, size)), np.empty(_POOL)
    spans, log_weights = np.empty((MAX_DEPTH + 2, 3), np.int64), np.empty(MAX_DEPTH + 2)
    pool = states, values, np.empty(_POOL), spans, log_weights
    rows, record = numba.carray(positions, (count, size)), numba.carray(records, (count, _RECORDED))
    at = any_integer(0)
    for i in range(size):
        states[at, _POSITION, i] = start[i] / scale[i]
    values[at] = _log_density(density, states, at)
    for row in range(count):
        if links[STOP]:
            return
        for i in range(size):
            states[at, _MOMENTUM, i] = rows[row, i]
        step = math.exp(tuning[LOG_STEP]) * (1 + _JITTER * (2 * _uniform(links) - 1))
        at, acceptance = _transition(density, pool, at, step, record[row])
        if tuning[TARGET]:
            _adapt(tuning, acceptance)
        for i in range(size):
            rows[row, i] = states[at, _POSITION, i] * scale[i]
            gradients[row * size + i] = states[at, _GRADIENT, i] / scale[i]


@cache
def transitions() -> Any:
    """The C function that makes ``count`` transitions from ``start``.

    The density is a kernel's entry with its ``program`` and ``memory``, in which it leaves its
    value and then its gradient at the places that ``outputs`` lists. The rows of ``positions``
    arrive as standard normal momenta. ``gradients`` and ``records`` get a row for each too.
    """
    integers, floats = types.CPointer(types.int64), types.CPointer(types.float64)
    return c_function(
        _run, types.void(types.int64, integers, integers, floats, integers, *[floats] * 6)
    )
