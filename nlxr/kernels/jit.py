"""Every decision about compiling: the vector width, Numba's options and the disk cache."""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic, overload

from nlxr.kernels.simd import Array, Trace

# Kernels are serial and release the GIL: Dask brings the threads.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
_CACHE_LINE = 64

_log = logging.getLogger("nlxr")
_lock = threading.Lock()
_bodies: dict[str, Callable[..., None]] = {}
_compiled: dict[tuple[Callable[..., None], Hashable], Callable[..., None]] = {}


@functools.cache
def _processor() -> tuple[str, str, str]:
    """The architecture, name and features that Numba compiles for."""
    return cpu_target.target_context.codegen().magic_tuple()


def lanes() -> int:
    """Floats in a vector."""
    return 16 if "+avx512f" in _processor()[2] else 8


def registers() -> int:
    """How many vectors the processor can hold at once."""
    return 32 if lanes() == 16 else 16


def aligned_zeros(*shape: int) -> np.ndarray:
    """A float32 array that starts on a cache line."""
    size = int(np.prod(shape))
    padded = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -padded.ctypes.data % _CACHE_LINE // 4
    return padded[start : start + size].reshape(shape)


def run(body: Callable[..., None], variant: Hashable, *arrays: np.ndarray) -> None:
    """Run `body(trace, variant, *arrays)`, compiled once for each variant, on contiguous arrays."""
    flat = _flat(arrays)
    if (body, variant) not in _compiled:
        with _lock:
            if (body, variant) not in _compiled:
                _compiled[body, variant] = _compile(body, variant, numba.typeof(flat))
    _compiled[body, variant](flat)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A plain Numba kernel, for loops that branch pixel by pixel.

    Numba's cache watches only the kernel's own file, so it must call no kernel of another.
    """
    uncached = numba.njit(**_OPTIONS)(function)
    try:
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError as error:  # Numba found nowhere to write.
        _abandon(None, error)
        return uncached

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        nonlocal kernel
        if (tried := kernel) is not uncached:
            try:
                return tried(*arguments, **named)
            except Exception as error:
                # A damaged cache can raise anything, but leaves no kernel; a full one, an OSError.
                signature = tuple(map(numba.typeof, (*arguments, *named.values())))
                if signature in tried.signatures and not isinstance(error, OSError):
                    raise
                _abandon(tried, error)
                kernel = uncached
        return uncached(*arguments, **named)

    # So that other kernels can call it.
    overload(call, jit_options={"error_model": "numpy"}, strict=False)(lambda *arguments: function)
    return call


def _flat(arrays: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    # To Numba a read-only array is another type, and pickling may make a table either.
    return tuple(a.reshape(-1, copy=False) if a.flags.writeable else a.flatten() for a in arrays)


def _compile(body: Callable[..., None], variant: Hashable, arrays: types.Type) -> Any:
    entry = _entry(body, variant)
    cached = None
    try:
        cached = numba.njit(cache=True, **_OPTIONS)(entry)
        cached.compile((arrays,))
        cached.disable_compile()
        return cached
    except Exception as error:  # A read-only, full or damaged cache can raise anything.
        _abandon(cached, error)
        return numba.njit((arrays,), **_OPTIONS)(entry)


def _abandon(cached: Any, cause: Exception) -> None:
    """Empty a damaged cache entry, so that the next process can write a good one."""
    _log.info("Compiling without the disk cache: %r", cause)
    try:
        if cached is not None:
            cached.recompile()
    except OSError as error:
        _log.info("The disk cache cannot be repaired: %r", error)


def _entry(body: Callable[..., None], variant: Hashable) -> Callable[..., None]:
    identity = repr((_source_digest(), _processor(), body.__qualname__, variant))
    name = f"{body.__name__}_{hashlib.sha256(identity.encode()).hexdigest()[:20]}"
    _bodies[name] = lambda trace, *arrays: body(trace, variant, *arrays)

    def entry(arrays: tuple[np.ndarray, ...]) -> None:
        _traced(name, arrays)  # type: ignore[call-arg]

    # Numba names cache files after the function. With one kernel to a name, processes that
    # compile at once replace a file whole with the same content, and cannot mix kernels up.
    entry.__name__ = entry.__qualname__ = name
    return entry


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parent
    sources = [*sorted(package.glob("*.py")), package.parent / "planes.py"]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@intrinsic(prefer_literal=True)
def _traced(typing_context: Any, name: Any, arrays: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        trace = Trace(builder, lanes())
        structures = (
            context.make_array(kind)(context, builder, builder.extract_value(arguments[1], place))
            for place, kind in enumerate(arrays)
        )
        _bodies[name.literal_value](trace, *(Array(trace, each.data) for each in structures))
        return context.get_dummy_value()

    return types.void(name, arrays), emit
