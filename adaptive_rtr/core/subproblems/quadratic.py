"""The quadratic that a subproblem minimizes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..bounds import Mask
from ..objective import Array


@dataclass(frozen=True)
class Operator:
    """A symmetric matrix that is known by its products alone, each valid until the next."""

    product: Callable[[Array], Array]

    def __matmul__(self, vector: Array) -> Array:
        return self.product(vector)


class Quadratic(NamedTuple):
    """q(s) = gᵀs + ½sᵀHs. H is an array, or anything else that multiplies a vector with `@`."""

    gradient: Array
    hessian: Any

    def at(self, step: Array) -> float:
        return float(step @ self.gradient + 0.5 * (step @ (self.hessian @ step)))

    def scaled(self, scale: Array) -> "Quadratic":
        """The same function of s / scale."""
        gradient, hessian = self
        if isinstance(hessian, np.ndarray):
            return Quadratic(gradient * scale, hessian * np.outer(scale, scale))
        return Quadratic(gradient * scale, Operator(lambda v: scale * (hessian @ (scale * v))))

    def on_face(self, free: Mask, held: Array | None = None) -> "Quadratic":
        """The function of the free variables, with the others at `held` or at zero."""
        if free.all():
            return self
        gradient, hessian = self
        if held is not None:
            gradient = gradient + hessian @ held
        if isinstance(hessian, np.ndarray):
            return Quadratic(gradient[free], hessian[np.ix_(free, free)])
        return Quadratic(gradient[free], Operator(lambda v: (hessian @ embed(v, free))[free]))

    def dense_hessian(self) -> Array:
        if isinstance(self.hessian, np.ndarray):
            return self.hessian
        size = self.gradient.size
        columns = np.eye(size)
        for column in columns:
            column[:] = self.hessian @ column
        return (columns + columns.T) / 2


def dot(first: Array, second: Array) -> float:
    """BLAS would split a long product among threads, and so move the vectors between caches."""
    return float(np.einsum("i,i", first, second))


def embed(part: Array, free: Mask) -> Array:
    """Put the rows of the free variables in place, with zeros for the others."""
    whole = np.zeros((free.size, *part.shape[1:]))
    whole[free] = part
    return whole
