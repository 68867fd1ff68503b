"""The Sobol sequence, with Joe and Kuo's (2008) direction numbers.

Importing `scipy.stats` takes longer than an ordinary fit, so they are read from SciPy's data file.
"""

import functools
from pathlib import Path

import numpy as np
import scipy
from scipy.special import ndtri

from ..compiled.lanes import WIDTH

_FILE = Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz"


@functools.lru_cache(maxsize=16)
def sobol_table(dimensions: int, points: int) -> np.ndarray:
    """Return the first points as integers with their bits reversed, a row for each dimension.

    `points` is a power of two. A block of zeros follows, for the kernel to read past the end.
    """
    table, depth = np.zeros((dimensions, points + WIDTH), dtype=np.uint32), points.bit_length() - 1
    if dimensions:
        try:
            numbers = from_file(dimensions, depth)
        except OSError, KeyError:  # the file is not one that SciPy promises to keep
            numbers = from_scipy(dimensions, depth)
        columns = np.zeros_like(numbers)
        for k in range(depth):
            for bit in range(k + 1):
                columns[:, k] |= (numbers[:, k] >> bit & 1) << k - bit
            table[:, 2**k : 2 ** (k + 1)] = table[:, : 2**k][:, ::-1] ^ columns[:, [k]]  # Gray code
    return table


def sobol_points(dimensions: int, count: int) -> np.ndarray:
    """Return the first `count` points, a power of two, as dimensions × points in the unit cube."""
    table, points = sobol_table(dimensions, count)[:, :count], np.zeros((dimensions, count))
    for digit in range(count.bit_length()):
        points += (table >> digit & 1) * 0.5 ** (digit + 1)
    return points


def sobol_normals(dimensions: int, count: int, *, skipped: int = 0) -> np.ndarray:
    """Return dimensions × `count` standard normals, from Sobol points after `skipped` others."""
    size = max(1 << (count - 1).bit_length(), WIDTH)
    return ndtri(sobol_points(skipped + dimensions, size)[skipped:, :count] + 0.5 / size)


def from_file(dimensions: int, depth: int) -> np.ndarray:
    """Return dimensions × depth direction numbers, by Bratley and Fox's (1988) recurrence."""
    numbers = np.ones((dimensions, depth), dtype=np.uint32)
    for row, polynomial, first in zip(numbers[1:], *_tables(), strict=False):
        degree = int(polynomial).bit_length() - 1
        row[:degree] = first[: min(degree, depth)]
        for k in range(degree, depth):
            row[k] = row[k - degree]
            for back in range(1, degree + 1):
                row[k] ^= (polynomial >> degree - back & 1) * row[k - back] << back
    return numbers


def from_scipy(dimensions: int, depth: int) -> np.ndarray:
    """Return the same numbers through SciPy's public interface, which is slower to load."""
    from scipy.stats import qmc

    sizes = 2 ** np.arange(1, depth + 1)
    points = qmc.Sobol(dimensions, scramble=False).random(2**depth)
    return (points[sizes - 1].T * sizes).astype(np.uint32)


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """The primitive polynomials, and the first direction numbers of each."""
    with np.load(_FILE) as file:
        return file["poly"][1:].astype(np.uint32), file["vinit"][1:].astype(np.uint32)
