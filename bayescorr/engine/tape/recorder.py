"""A recording of arithmetic that `bayescorr.engine.tape.interpreter` can replay.

A tape's memory is one vector of floats: the constants, then the inputs, then the result of each
instruction. No address is written twice. While recording, an array is an array of such addresses,
so the same addresses always mean the same numbers. That allows three savings: an instruction that
was already recorded is reused, one with `ZERO` or `ONE` is skipped, and `finish` drops those that
no output needs, and shortens the others to the run of their results that some output does.

The interpreter checks nothing, and an instruction reads runs of consecutive addresses. So whatever
reaches `_record` as an operand must have passed through `contiguous`, which is asserted there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, prod
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bayescorr.cores import on_every_core
from bayescorr.engine.tape import interpreter as machine
from bayescorr.engine.tape.interpreter import Operation
from bayescorr.numerics.jit import Kernel, call_with_arrays, layout_of

Addresses: TypeAlias = NDArray[np.int64]

ZERO, ONE = 0, 1
"""The addresses of those two constants."""
_FIRST_VARIABLE = 1 << 40
"""Variables are numbered from here while recording, and moved down behind the constants later."""
_TIMED_ROWS, _SECONDS_PER_TASK = 8, 0.005


@dataclass(frozen=True, eq=False)
class Tape:
    """A finished program, from a flat vector of inputs to named arrays."""

    program: NDArray[np.int64]
    constants: NDArray[np.float64]
    matrices: Sequence[NDArray[np.float64]]
    """The program holds the machine addresses of these, so they must live as long as it does."""
    shapes: dict[str, tuple[int, ...]]
    sources: Addresses
    """For each constant, its place among the data; or -1."""
    pointers: dict[int, int]
    """Which matrix's machine address each of these places in the program holds."""
    inputs_read: NDArray[np.bool_]
    """Those on which an output may depend."""

    def __post_init__(self) -> None:
        for at, index in self.pointers.items():
            self.program[at] = self.matrices[index].ctypes.data

    def with_data(self, values: np.ndarray, matrices: Mapping[int, np.ndarray]) -> "Tape":
        """With other values for all that `Recorder.data` was given, and for some matrices."""
        constants, is_data = self.constants.copy(), self.sources >= 0
        constants[is_data] = values[self.sources[is_data]]
        kept = [
            np.ascontiguousarray(matrices.get(i, m), float) for i, m in enumerate(self.matrices)
        ]
        return replace(self, program=self.program.copy(), constants=constants, matrices=kept)

    @property
    def n_inputs(self) -> int:
        return int(self.program[machine.INPUTS])

    def memory(self) -> NDArray[np.float64]:
        """For one thread to run the program in, as often as it likes."""
        memory = np.zeros(self.program[machine.MEMORY])
        memory[: len(self.constants)] = self.constants
        return memory

    def __call__(self, inputs: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs for each vector along the last axis of ``inputs``."""
        batch = inputs.shape[:-1]
        rows = np.ascontiguousarray(inputs, float).reshape(prod(batch), self.n_inputs)
        results = np.empty((len(rows), self.program[machine.OUTPUTS]))
        runner = machine.row_runner()

        def run(part: slice) -> None:
            given = rows[part]
            call_with_arrays(runner, self.program, self.memory(), len(given), given, results[part])

        started, first = perf_counter(), min(len(rows), max(_TIMED_ROWS, len(rows) // 256))
        run(slice(first))
        # What a row costs varies a thousandfold between tapes. No result depends on the split.
        step = ceil(_SECONDS_PER_TASK * max(first, 1) / (perf_counter() - started + 1e-9))
        parts = [slice(start, start + step) for start in range(first, len(rows), step)]
        list(on_every_core(run, parts))
        outputs, first = {}, 0
        for name, shape in self.shapes.items():
            outputs[name] = results[:, first : first + prod(shape)].reshape(batch + shape)
            first += prod(shape)
        return outputs


@dataclass(frozen=True)
class _Instruction:
    operation: Operation
    out: int
    length: int
    reads: Sequence[Addresses]
    detail: Any = None

    def shortened(self, first: int, end: int) -> "_Instruction":
        """For only these of its results, where each is computed on its own."""
        if self.operation in (Operation.MATMUL, Operation.CALL):
            return self
        reads = self.reads
        if self.operation != Operation.FILL:
            width = self.detail if self.operation == Operation.SUM else 1
            reads = [addresses[first * width : end * width] for addresses in reads]
        return replace(self, out=self.out + first, length=end - first, reads=reads)


class Recorder:
    """Builds a `Tape`. Its inputs must be allocated first, in order."""

    def __init__(self) -> None:
        self._constants = np.array([0.0, 1.0])
        self._sources = np.array([-1, -1])
        self._n_data = 0
        self.matrices: list[np.ndarray] = []
        self._n_variables = 0
        self._instructions: list[_Instruction] = []
        self._seen: dict[Any, Any] = {}

    def allocate(self, shape: tuple[int, ...]) -> Addresses:
        """Consecutive addresses for an input or a result."""
        first = _FIRST_VARIABLE + self._n_variables
        self._n_variables += prod(shape)
        return np.arange(first, first + prod(shape)).reshape(shape)

    def constant(self, values: np.ndarray, contiguous: bool = False) -> Addresses:
        """The addresses of constants; unless ``contiguous``, zeros and ones share theirs."""
        values = np.asarray(values, dtype=float)
        flat = values.ravel()
        if flat.size == 1 and flat.item() in (0, 1):
            return values.astype(np.int64)
        if contiguous or flat.size == 1:
            return self._stored(flat).reshape(values.shape)
        addresses, own = (flat == 1).astype(np.int64), (flat != 0) & (flat != 1)
        addresses[own] = self._stored(flat[own])
        return addresses.reshape(values.shape)

    def data(self, values: np.ndarray) -> Addresses:
        """The addresses of constants that `Tape.with_data` can replace."""
        sources = self._n_data + np.arange(values.size)
        self._n_data += values.size
        return self._stored(values.ravel().astype(float), sources).reshape(values.shape)

    def _stored(self, values: np.ndarray, sources: Addresses | None = None) -> Addresses:
        sources = np.full(len(values), -1) if sources is None else sources
        key = np.where(sources < 0, values, 0).tobytes() + sources.tobytes()
        first = self._seen.setdefault(key, len(self._constants))
        if first == len(self._constants):
            self._constants = np.concatenate([self._constants, values])
            self._sources = np.concatenate([self._sources, sources])
        return np.arange(first, first + len(values))

    def _record(
        self, operation: Operation, size: int, reads: Sequence[Addresses], detail: Any = None
    ) -> Addresses:
        assert operation in (Operation.SUM, Operation.GATHER) or all(map(is_contiguous, reads))
        key = (operation, detail, *(addresses.tobytes() for addresses in reads))
        if key not in self._seen:
            self._seen[key] = out = self.allocate((size,))
            if size:
                self._instructions.append(_Instruction(operation, out[0], size, reads, detail))
        return self._seen[key]

    def elementwise(self, operation: Operation, *operands: Addresses) -> Addresses:
        shape = np.broadcast(*operands).shape
        flat = [np.broadcast_to(addresses, shape).ravel() for addresses in operands]
        if min(map(_lowest, operands)) > ONE:
            return self._on_each(operation, flat).reshape(shape)
        result = _shortcuts(operation, *flat)
        needed = result < 0
        if 2 * needed.sum() > len(needed):  # picking them out would cost more than it saves
            return self._on_each(operation, flat).reshape(shape)
        if needed.any():
            result[needed] = self._on_each(operation, [addresses[needed] for addresses in flat])
        return result.reshape(shape)

    def _on_each(self, operation: Operation, operands: Sequence[Addresses]) -> Addresses:
        return self._record(operation, len(operands[0]), [*map(self.contiguous, operands)])

    def sum(self, terms: Addresses) -> Addresses:
        """Sums along the last axis."""
        rows = np.sort(terms.reshape(prod(terms.shape[:-1]), terms.shape[-1]), axis=1)
        width = int((rows != ZERO).sum(axis=1).max(initial=0))
        if width <= 1:
            return rows.max(axis=1, initial=ZERO).reshape(terms.shape[:-1])
        reads = [rows[:, -width:].ravel()]
        return self._record(Operation.SUM, len(rows), reads, width).reshape(terms.shape[:-1])

    def contiguous(self, addresses: Addresses) -> Addresses:
        """The same values at consecutive addresses."""
        if is_contiguous(addresses):
            return addresses
        flat = addresses.ravel()
        if flat.max() < _FIRST_VARIABLE:
            return self._stored(self._constants[flat], self._sources[flat]).reshape(addresses.shape)
        if (flat == flat[0]).all():
            copy = self._record(Operation.FILL, len(flat), [flat[:1]], len(flat))
        else:
            copy = self._record(Operation.GATHER, len(flat), [flat])
        return copy.reshape(addresses.shape)

    def matmul(self, left: np.ndarray, right: np.ndarray) -> Addresses:
        """The product of two matrices, each either contiguous addresses or constant floats.

        Constants stay outside the memory, so that all threads share one copy.
        """
        shape, reads, outside = (left.shape[0], right.shape[1]), [], []
        for matrix in (left, right):
            if is_constant := matrix.dtype.kind == "f":
                self.matrices.append(np.ascontiguousarray(matrix, dtype=float))
            reads.append(np.array([ZERO]) if is_constant else matrix)
            outside.append(len(self.matrices) - 1 if is_constant else None)
        detail = (left.shape[0], left.shape[1], right.shape[1], *outside)
        return self._record(Operation.MATMUL, prod(shape), reads, detail).reshape(shape)

    def call(self, kernel: Kernel, inputs: Sequence[Addresses]) -> list[Addresses]:
        """The outputs of a kernel, given contiguous inputs."""
        shapes = [addresses.shape for addresses in inputs]
        out_shapes = kernel.output_shapes(shapes)
        sizes = [prod(shape) for shape in out_shapes]
        out = self._record(Operation.CALL, sum(sizes), inputs, (kernel, (*shapes, *out_shapes)))
        parts = np.split(out, np.cumsum(sizes)[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, out_shapes, strict=True)]

    def _live(self, results: Addresses) -> tuple[list[_Instruction], NDArray[np.bool_]]:
        """The instructions that the results need, and a mask of the variables that they do."""
        needed = np.zeros(self._n_variables + 1, dtype=bool)  # the last entry stands for constants
        needed[np.maximum(results - _FIRST_VARIABLE, -1)] = True
        live = []
        for instruction in reversed(self._instructions):
            first = instruction.out - _FIRST_VARIABLE
            used = needed[first : first + instruction.length]
            if used.any():
                if not (used[0] and used[-1]):
                    places = np.flatnonzero(used)
                    instruction = instruction.shortened(places[0], places[-1] + 1)
                live.append(instruction)
                for addresses in instruction.reads:
                    needed[np.maximum(addresses - _FIRST_VARIABLE, -1)] = True
        return live[::-1], needed

    def finish(self, n_inputs: int, outputs: Mapping[str, Addresses]) -> Tape:
        assert n_inputs <= self._n_variables < _FIRST_VARIABLE, "allocate the inputs first"
        results = np.concatenate([addresses.ravel() for addresses in outputs.values()])
        live, needed = self._live(results)
        code_end = machine.HEADER_WIDTH + machine.INSTRUCTION_WIDTH * len(live)
        lists: list[np.ndarray] = []
        length = code_end

        def append(values: np.ndarray) -> int:
            nonlocal length
            lists.append(values.ravel())
            length += values.size
            return length - values.size

        def start(addresses: Addresses) -> int:
            return int(addresses.flat[0]) if addresses.size else ZERO

        code = np.zeros((len(live), machine.INSTRUCTION_WIDTH), dtype=np.int64)
        constants = self._constants
        offset = _FIRST_VARIABLE - len(constants)
        calls, products = [], []
        for row, step in enumerate(live):
            if step.operation == Operation.MATMUL:
                operands = [*map(start, step.reads), append(np.zeros(5, np.int64))]
                products.append((operands[-1], step.detail))
            elif step.operation == Operation.CALL:
                kernel, lengths = step.detail
                sizes = [prod(shape) for shape in lengths[len(step.reads) : -1]]
                firsts = [*map(start, step.reads), *(step.out + np.cumsum([0, *sizes]))]
                operands = [append(layout_of(firsts, lengths)), 0]
                calls.append((row, kernel))
            elif step.operation == Operation.SUM:
                operands = [append(step.reads[0]), step.detail]
            elif step.operation == Operation.GATHER:
                operands = [append(step.reads[0])]
            else:
                operands = [*map(start, step.reads)]
            code[row] = [step.operation, step.length, step.out, *(operands * 3)[:3]]
        output_list = append(results)

        program = np.concatenate([np.zeros(machine.HEADER_WIDTH, np.int64), code.ravel(), *lists])
        program[program >= _FIRST_VARIABLE] -= offset
        for row, kernel in calls:  # machine addresses go in last, as they are large numbers too
            program[machine.HEADER_WIDTH + machine.INSTRUCTION_WIDTH * row + 4] = (
                kernel.entry.address
            )
        pointers: dict[int, int] = {}
        for at, detail in products:
            program[at : at + 3] = detail[:3]
            pointers |= {at + i: detail[i] for i in (3, 4) if detail[i] is not None}
        program[machine.CODE_END] = code_end
        program[machine.MEMORY] = len(constants) + self._n_variables
        program[machine.CONSTANTS] = len(constants)
        program[[machine.INPUTS, machine.OUTPUTS]] = n_inputs, len(results)
        program[[machine.OUTPUT_LIST, machine.MACHINE_AT]] = output_list, machine.machine().address
        shapes = {name: addresses.shape for name, addresses in outputs.items()}
        return Tape(
            program, constants, self.matrices, shapes, self._sources, pointers, needed[:n_inputs]
        )


def _lowest(addresses: Addresses) -> int:
    return int(addresses.item() if addresses.size == 1 else addresses.min(initial=_FIRST_VARIABLE))


def is_contiguous(addresses: Addresses) -> bool:
    flat = addresses.ravel()
    return len(flat) < 2 or flat.tobytes() == np.arange(flat[0], flat[0] + len(flat)).tobytes()


def _shortcuts(operation: Operation, x: Addresses, *rest: Addresses) -> Addresses:
    """Each result's address where it is known without arithmetic, and -1 elsewhere."""
    y = rest[0] if rest else x
    if operation == Operation.MUL:
        return np.where(
            np.minimum(x, y) == ZERO, ZERO, np.where(x == ONE, y, np.where(y == ONE, x, -1))
        )
    if operation == Operation.ADD:
        return np.where(x == ZERO, y, np.where(y == ZERO, x, -1))
    if operation == Operation.SUB:
        return np.where(y == ZERO, x, -1)
    if operation == Operation.DIV:
        return np.where((x == ZERO) | (y == ONE), x, -1)
    if operation == Operation.POW:
        return np.where(y == ZERO, ONE, np.where(y == ONE, x, -1))
    if operation == Operation.SWITCH:
        return np.where(x == ZERO, rest[1], np.where((x == ONE) | (y == rest[1]), y, -1))
    if operation in (Operation.NEG, Operation.SQRT):
        return np.where((x == ZERO) | ((x == ONE) & (operation == Operation.SQRT)), x, -1)
    return np.full(x.shape, -1)
