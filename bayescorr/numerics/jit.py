"""How kernels are compiled, cached on disk and called.

A kernel is a function of C-ordered float arrays that fills its last arguments. Numba would compile
it again inside every caller, and for every kind of array. So each is compiled once, behind the one
C signature ``(int64 *layout, double *memory)``: all its arrays lie in ``memory``, and ``layout``
says where each starts and what shape it has. Python (`Kernel.__call__`), the tape's interpreter
(`call_entry`) and PyTensor's numba back end (`Kernel.caller`) then share that machine code. The two
adapters are written as text from the kernel's signature, since numba needs a fixed count of arrays.

Compiled code checks no bounds, so `Kernel` checks the signature and `output_shapes` the shapes.
"""

import ctypes
import multiprocessing
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from hashlib import sha256
from itertools import accumulate, chain
from math import prod
from pathlib import Path
from threading import RLock
from typing import Any, TypeAlias, TypeVar, cast

import llvmlite.binding
import loky
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import ArrayLike, NDArray

from bayescorr.cores import available_cores, waited_for
from bayescorr.numerics.disk_cache import is_cached, verified

Array: TypeAlias = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

ENTRY = types.void(types.CPointer(types.int64), types.CPointer(types.float64))
LAYOUT_WIDTH = 6
"""A kernel's layout holds, for each argument, its offset in memory and up to five lengths."""

_compiling = RLock()
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}


def _options_if_known(*names: str) -> dict[str, Any]:
    """Of those that numba does not document. They only shorten compilation."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: True for name in names if hasattr(CPUTargetOptions, name)}


_INTERNAL = _options_if_known("no_cpython_wrapper", "no_cfunc_wrapper")


def compiled(function: Function) -> Function:
    """Compile a helper that only other compiled code calls."""
    return cast(Function, numba.njit(function, **_OPTIONS, **_INTERNAL))


def inlined(function: Function) -> Function:
    """Compile a scalar helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(function, forceinline=True, **_OPTIONS, **_INTERNAL))


def reducing(function: Function) -> Function:
    """Compile a helper whose sums may be reordered, so that they vectorise."""
    options = _OPTIONS | {"fastmath": _OPTIONS["fastmath"] | {"reassoc"}}
    return cast(Function, numba.njit(function, forceinline=True, **options, **_INTERNAL))


any_integer = cast(Callable[[int], int], np.int64)
"""Hides a constant's value from numba, which would compile a callee again for each literal."""


@cache
def source_digest(path: Path) -> str:
    """A hash of a module and of every module of this package that it imports, at any depth."""
    source = path.read_bytes()
    digest = sha256(source)
    for name in re.findall(rb"^from bayescorr\.numerics\.(\w+) import", source, re.MULTILINE):
        digest.update(source_digest(Path(__file__).with_name(f"{name.decode()}.py")).encode())
    return digest.hexdigest()[:16]


def _named_after_source(function: Function) -> Function:
    """Numba watches only the file that defines a function. Naming the cache entry after all the
    source behind it means that a changed helper never leaves stale machine code in use."""
    digest = source_digest(Path(function.__code__.co_filename))
    function.__qualname__ = f"{function.__name__}_{digest}"
    return function


@cache
def _say_so_once() -> None:
    if multiprocessing.parent_process() is None:  # not in each worker of a study
        print("Compiling the numerical kernels. Later runs start sooner.", file=sys.stderr)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile ``function`` to a C function, through the disk cache where one can be written."""
    if not is_cached(_named_after_source(function)):
        _say_so_once()
    try:
        with _compiling, verified(function):
            return numba.cfunc(signature, cache=True, **_OPTIONS)(function)
    except Exception:  # of the cache, for a fault in the function itself is raised again
        return numba.cfunc(signature, **_OPTIONS)(function)


@cache
def _of_integers(count: int) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)


def call_with_arrays(function: Any, *arguments: Any) -> None:
    """Call a `c_function`, with contiguous arrays for its pointers. The GIL is released."""
    assert all(x.flags.c_contiguous for x in arguments if isinstance(x, np.ndarray))
    call = _of_integers(len(arguments))(function.address)
    call(*(x.ctypes.data if isinstance(x, np.ndarray) else x for x in arguments))


class Kernel:
    """A compiled function with the shapes of its inputs and outputs.

    ``signature`` reads like a generalised ufunc's, such as ``"(m,k),(k,n)->(m,n)"``. The outputs
    arrive uninitialised.
    """

    def __init__(self, function: Callable[..., None], signature: str) -> None:
        self.function = function
        self.inputs, self.outputs = (
            [tuple(axes.split(",")) for axes in re.findall(r"\((.*?)\)", side)]
            for side in signature.split("->")
        )
        arguments = self.inputs + self.outputs
        assert len(arguments) == function.__code__.co_argcount, "one shape for each argument"
        assert max(map(len, arguments)) < LAYOUT_WIDTH, "more axes than a layout holds"
        assert {*chain(*self.outputs)} <= {*chain(*self.inputs)}, "inputs give the outputs' shapes"

    def __reduce__(self) -> tuple[Any, ...]:
        return _find_kernel, (self.function.__module__, self.function.__name__)

    def __repr__(self) -> str:
        return self.function.__name__

    @property
    def digest(self) -> str:
        """Changes whenever the kernel's source, or that of a helper, does."""
        return f"{self}_{source_digest(Path(self.function.__code__.co_filename))}"

    def output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        """The outputs' shapes given the inputs', which may be symbolic."""
        lengths: dict[str, Any] = {}
        for axes, shape in zip(self.inputs, shapes, strict=True):
            for axis, length in zip(axes, shape, strict=True):
                known = lengths.setdefault(axis, length)
                if isinstance(known, int) and isinstance(length, int) and known != length:
                    raise ValueError(f"{self}: axis {axis} has lengths {known} and {length}.")
        return [tuple(lengths[axis] for axis in axes) for axes in self.outputs]

    @cached_property
    def _adapter(self) -> Callable[..., None]:
        views = []
        for position, axes in enumerate(self.inputs + self.outputs):
            first = position * LAYOUT_WIDTH
            shape = "".join(f"layout[{first + 1 + axis}], " for axis in range(len(axes)))
            views.append(f"carray(advance(memory, layout[{first}]), ({shape}))")
        source = f"def {self}(layout, memory): kernel({', '.join(views)})"
        namespace = {
            "__name__": self.function.__module__,
            "kernel": numba.njit(self.function, inline="always"),
            "carray": numba.carray,
            "advance": advance,
        }
        exec(compile(source, self.function.__code__.co_filename, "exec"), namespace)
        return _named_after_source(cast(Callable[..., None], namespace[str(self)]))

    @cached_property
    def entry(self) -> Any:
        """The kernel as a C function of a layout and a block of memory."""
        if (elsewhere := _aside.get(self)) is not None:
            with suppress(Exception):  # it is then compiled here
                waited_for(elsewhere)
        return c_function(self._adapter, ENTRY)

    def load(self) -> None:
        """Compile it now, or read it from the cache, before several threads want it."""
        _ = self.entry

    @cached_property
    def caller(self) -> Any:
        """What `__call__` does, as a numba function that other compiled code can call.

        It reaches the entry through a named symbol, so its callers can be cached on disk and the
        kernel is not compiled again inside them.
        """
        llvmlite.binding.add_symbol(self.digest, self.entry.address)
        names = [f"x{i}" for i in range(len(self.inputs))]
        shapes = [
            [f"{x}.shape[{a}]" for a in range(len(axes))]
            for x, axes in zip(names, self.inputs, strict=True)
        ]
        shapes += map(list, self.output_shapes(shapes))
        lines, results = [f"def {self}({', '.join(names)}):", "at0 = 0"], []
        for i, shape in enumerate(shapes):
            lines.append(f"at{i + 1} = at{i} + {' * '.join(shape)}")
            results.append(f"memory[at{i} : at{i + 1}].copy().reshape(({', '.join(shape)},))")
        rows = [
            [f"at{i}", *shape, *"0" * LAYOUT_WIDTH][:LAYOUT_WIDTH] for i, shape in enumerate(shapes)
        ]
        lines.append(f"layout = np.array([{', '.join(', '.join(row) for row in rows)}], np.int64)")
        lines.append(f"memory = np.empty(at{len(shapes)})")
        lines += [
            f"for i, value in enumerate({x}.flat): memory[at{i} + i] = value"
            for i, x in enumerate(names)
        ]
        lines += [
            "entry(layout.ctypes, memory.ctypes)",
            f"return {', '.join(results[len(names) :])}",
        ]
        namespace = {"np": np, "entry": types.ExternalFunction(self.digest, ENTRY)}
        exec("\n    ".join(lines), namespace)
        return numba.njit(namespace[str(self)])

    def __call__(self, *inputs: ArrayLike) -> list[Array]:
        arrays = [np.asarray(values, dtype=np.float64) for values in inputs]
        shapes = [values.shape for values in arrays]
        shapes += self.output_shapes(shapes)
        offsets = [0, *accumulate(map(prod, shapes))]
        memory = np.empty(offsets[-1])
        views = [memory[offsets[i] : offsets[i + 1]].reshape(s) for i, s in enumerate(shapes)]
        for view, values in zip(views, arrays, strict=False):
            view[...] = values
        call_with_arrays(self.entry, layout_of(offsets[:-1], shapes), memory)
        return [view.copy() for view in views[len(arrays) :]]


_aside: dict[Kernel, Future[None]] = {}


@contextmanager
def compiling_aside(kernels: Sequence[Kernel]) -> Iterator[None]:
    """Meanwhile a second process puts these into the cache, in this order, if they are not there.

    Numba compiles in one thread at a time, so a second core takes a second process.
    """
    missing = [k for k in kernels if "entry" not in vars(k) and not is_cached(k._adapter)]
    if not missing or available_cores() < 2 or multiprocessing.current_process().daemon:
        yield
        return
    helper = loky.ProcessPoolExecutor(1)
    try:
        _aside.update({each: helper.submit(each.load) for each in missing})
        yield
    finally:
        _aside.clear()
        helper.shutdown(kill_workers=True)


def kernel(signature: str) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a module-level function as a `Kernel`."""
    return lambda function: Kernel(function, signature)


def layout_of(offsets: Sequence[int], shapes: Sequence[Sequence[int]]) -> NDArray[np.int64]:
    """The table from which a kernel's entry rebuilds its arguments."""
    layout = np.zeros((len(shapes), LAYOUT_WIDTH), dtype=np.int64)
    for row, offset, shape in zip(layout, offsets, shapes, strict=True):
        row[: 1 + len(shape)] = offset, *shape
    return layout


def _find_kernel(module: str, name: str) -> Kernel:
    __import__(module)
    return cast(Kernel, getattr(sys.modules[module], name))


@numba.extending.intrinsic
def advance(context: Any, pointer: Any, count: Any) -> Any:
    """``pointer + count``, as in C."""
    return pointer(pointer, count), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


@numba.extending.intrinsic
def call_entry(context: Any, address: Any, integers: Any, floats: Any) -> Any:
    """Call the C function of signature `ENTRY` whose machine code is at ``address``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function = ir.FunctionType(ir.VoidType(), [args[1].type, args[2].type])
        builder.call(builder.inttoptr(args[0], function.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.void(address, integers, floats), emit
