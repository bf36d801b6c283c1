"""Algebra on the planes of Hermitian matrices, for NumPy arrays and traced vectors alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nlxr.kernels import jit
from nlxr.planes import Layout, from_matrices, to_matrices

# An eigenvalue this far below zero, relative to the total power, is only rounding.
_ROUNDING = 2.0**-22
_RUN = 128  # Pixels factorised together.


def _less_product(total: Any, left: Any, right: Any) -> Any:
    if isinstance(total, np.ndarray):
        return total - left * right
    return (-left).times_plus(right, total)


def pivots(planes: Sequence[Any] | np.ndarray, layout: Layout) -> list[Any]:
    """The diagonal of the LDL* factorisation: all positive if and only if the matrix is positive
    definite. Their product is the determinant, which float32 could not hold."""
    diagonal = list(planes[: layout.channels])
    upper = {pair: (planes[at], planes[at + 1]) for pair, at in layout.pairs.items()}
    for k in range(layout.channels - 1) if layout.full else ():
        inverse = 1 / diagonal[k]
        for i in range(k + 1, layout.channels):
            real, imaginary = upper[k, i]
            x, y = real * inverse, imaginary * inverse
            diagonal[i] = _less_product(_less_product(diagonal[i], x, real), y, imaginary)
            for j in range(i + 1, layout.channels):
                (a, b), (c, d) = upper[k, j], upper[i, j]
                upper[i, j] = (
                    _less_product(_less_product(c, x, a), y, b),
                    _less_product(_less_product(d, x, b), -y, a),
                )
    return diagonal


def make_positive(planes: np.ndarray, layout: Layout) -> None:
    """Replace, in place, each matrix that is not positive semi-definite by the nearest that is."""
    powers = planes[: layout.channels]
    if layout.full:
        indefinite = ~(factorise(planes, layout, _ROUNDING) > 0).all(axis=0)
        matrices = to_matrices(planes[:, indefinite].astype(np.float64), layout)
        values, vectors = np.linalg.eigh(matrices)
        positive = (vectors * np.maximum(values, 0)[:, None]) @ vectors.conj().swapaxes(1, 2)
        planes[:, indefinite] = from_matrices(positive, layout)
    np.maximum(powers, 0, out=powers)


def factorise(planes: np.ndarray, layout: Layout, loading: float = 0) -> np.ndarray:
    """The `pivots` of every pixel, with `loading` times the total power added to the diagonal."""
    if not layout.full:
        return planes
    factors = np.empty((layout.channels, *planes.shape[1:]), planes.dtype)
    rows = [each.reshape(len(each), -1, each.shape[-1]) for each in (planes, factors)]
    least = np.finfo(np.float32).tiny if loading else 0
    _factorise(*rows, planes.dtype.type(loading), planes.dtype.type(least))
    return factors


@jit.compiled
def _factorise(planes: np.ndarray, factors: np.ndarray, loading: float, least: float) -> None:
    size, rows, columns = factors.shape
    # Real parts lie above the diagonal, and imaginary parts below.
    work, lines = np.ones((size, size, _RUN), planes.dtype), np.empty((3, _RUN), planes.dtype)
    total, re, im = lines[0], lines[1], lines[2]
    for row, left in [(y, x) for y in range(rows) for x in range(0, columns, _RUN)]:
        count, plane = min(_RUN, columns - left), size
        total[:] = 0
        for i in range(size):
            _copy(planes[i, row, left:], work[i, i], count)
            for j in range(i + 1, size):
                _copy(planes[plane, row, left:], work[i, j], count)
                _copy(planes[plane + 1, row, left:], work[j, i], count)
                plane += 2
            power = work[i, i]
            for x in range(count):
                total[x] += abs(power[x])
        for i in range(size):
            power = work[i, i]
            for x in range(count):
                power[x] += loading * total[x] + least
        for k in range(size):
            pivot = work[k, k]
            _copy(pivot, factors[k, row, left:], count)
            for i in range(k + 1, size):
                real, imaginary, power = work[k, i], work[i, k], work[i, i]
                for x in range(count):
                    re[x], im[x] = real[x] / pivot[x], imaginary[x] / pivot[x]
                for x in range(count):
                    power[x] = power[x] - re[x] * real[x] - im[x] * imaginary[x]
                for j in range(i + 1, size):
                    a, b, c, d = work[k, j], work[j, k], work[i, j], work[j, i]
                    for x in range(count):
                        c[x] = c[x] - re[x] * a[x] - im[x] * b[x]
                    for x in range(count):
                        d[x] = d[x] - re[x] * b[x] + im[x] * a[x]


@jit.compiled
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for x in range(count):
        target[x] = source[x]
