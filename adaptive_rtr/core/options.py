"""The options that every kind of problem shares, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .objective import Array
from .status import InputError


@dataclass(frozen=True)
class Options:
    x0: Array
    scale: Array
    retrospective: bool
    initial_radius: float
    maxiter: int
    callback: Callable[..., Any] | None


def check_options(
    x0: ArrayLike,
    *,
    x_scale: ArrayLike,
    radius_rule: str,
    initial_radius: float,
    maxiter: int,
    callback: Callable[..., Any] | None,
) -> Options:
    start = np.array(x0, dtype=float, ndmin=1)
    if start.ndim != 1 or not start.size or not np.isfinite(start).all():
        raise InputError(f"x0 must be a vector of finite numbers, not {x0!r}")
    if radius_rule not in ("retrospective", "classical"):
        raise InputError(f'radius_rule must be "retrospective" or "classical", not {radius_rule!r}')
    if not 0 < initial_radius < math.inf:
        raise InputError(f"initial_radius must be positive and finite, not {initial_radius!r}")
    scale = np.broadcast_to(np.asarray(x_scale, dtype=float), start.shape)
    return Options(start, scale, radius_rule == "retrospective", initial_radius, maxiter, callback)
