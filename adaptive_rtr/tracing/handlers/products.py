"""Matrix products, all by way of `einsum`, and the Cholesky factor."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from .registry import HANDLERS, handles, lifted


@handles(np.einsum)
def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    inputs, _, output = subscripts.replace(" ", "").partition("->")
    arrays, letters = lifted(*operands), inputs.split(",")
    # An ellipsis stands for axes that are numbered back from its end.
    spare = "".join(map(chr, range(256, 256 + max(each.ndim for each in arrays))))
    counts = [
        array.ndim - len(own) + 3 if "..." in own else 0
        for own, array in zip(letters, arrays, strict=True)
    ]
    letters = [
        own.replace("...", spare[:count][::-1]) for own, count in zip(letters, counts, strict=True)
    ]
    if "->" not in subscripts:
        output = "..." + "".join(
            sorted(each for each in inputs if each.isalpha() and inputs.count(each) == 1)
        )
    output = output.replace("...", spare[: max(counts)][::-1])
    order = [*output, *sorted(set("".join(letters)) - set(output))]
    factors = []
    for own, array in zip(letters, arrays, strict=True):
        missing = [k for k, letter in enumerate(order) if letter not in own]
        present = [own.index(letter) for letter in order if letter in own]
        factors.append(np.expand_dims(array.transpose(present), tuple(missing)))
    return np.sum(reduce(np.multiply, factors) * 1.0, axis=tuple(range(len(output), len(order))))


@handles(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = lifted(a, b)
    of_a, of_b = (range(-axes, 0), range(axes)) if isinstance(axes, int) else axes
    of_a, of_b = normalize_axis_tuple(of_a, a.ndim), normalize_axis_tuple(of_b, b.ndim)
    first = [chr(ord("A") + k) for k in range(a.ndim)]
    second = [first[of_a[of_b.index(k)]] if k in of_b else chr(ord("a") + k) for k in range(b.ndim)]
    return _einsum(f"{''.join(first)},{''.join(second)}", a, b)


@handles(np.matmul)
def _matmul(a: Any, b: Any) -> Any:
    a, b = lifted(a, b)
    i, k = "i" * (a.ndim > 1), "k" * (b.ndim > 1)
    return _einsum(f"...{i}j,...j{k}->...{i}{k}", a, b)


@handles(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = lifted(a, b)
    return _tensordot(a, b, (-1, max(b.ndim - 2, 0))) if a.ndim and b.ndim else a * b


HANDLERS[np.inner] = lambda a, b: _tensordot(a, b, (-1, -1))
HANDLERS[np.outer] = lambda a, b: _tensordot(*(each.ravel() for each in lifted(a, b)), 0)
HANDLERS[np.vecdot] = lambda a, b, axis=-1: np.sum(np.multiply(a, b), axis=axis)
HANDLERS[np.matvec] = lambda a, b: _einsum("...ij,...j->...i", a, b)


@handles(np.linalg.cholesky)
def _cholesky(a: Any) -> Any:
    (matrix,) = lifted(a)
    factor = matrix.lifted(np.zeros(matrix.shape))
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = matrix[i, j] - sum(factor[i, k] * factor[j, k] for k in range(j))
        factor[i, j] = np.sqrt(rest) if i == j else rest / factor[j, j]
    return factor
