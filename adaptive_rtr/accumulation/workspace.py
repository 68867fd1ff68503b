"""The working memory of one thread, which holds one block of draws at a time."""

from typing import Any, NamedTuple

from ..compiled.lanes import Memory


class BlockRows(NamedTuple):
    """The accumulation's `Rows`. A model reads `indices`, and writes `gradient` and `hessian`.

    In Python, the same tuple holds the number of items in each.
    """

    #: Working space for making the draws.
    uniform: Any
    #: In its one item, the number of this block among its group's, in every lane.
    block: Any
    #: The latent standard normals.
    latent: Any
    #: The factors that the parameters multiply, in the order that `IndexMap` describes.
    factor: Any
    #: The derivative of each latent's factor with respect to that latent.
    factor_derivative: Any
    indices: Any
    #: The derivatives of the log-probability in the indices. The Hessian is a packed triangle.
    gradient: Any
    hessian: Any
    #: The gradient in the factors, as `latent_gradient` leaves it.
    factor_gradient: Any
    #: For the entry point's own use.
    spare: Any


class Workspace(NamedTuple):
    """The storage behind the accumulation's `BlockRows`, and that behind the model's own `Rows`."""

    block: Memory
    model: Memory
