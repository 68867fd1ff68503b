"""The arguments of `minimize_noisy` and `minimize_simulation`, checked."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..constraints.arguments import ExpectationConstraint, listed
from ..constraints.preparation import check_constraints
from ..core.bounds import Box, Mask, check_bounds, variable_names
from ..core.options import check_options
from ..errors import InputError, show
from .checkpoint import BatchCheckpoint, finite_or_none
from .domain import Domain
from .outputs import Outputs
from .workers import Task

#: The first region extends this share of each variable's size, so held-out calls reach all of it.
FIRST_RADIUS = 0.5
#: A simulator's variable is taken to be at least this share of its range in size. But bounds may be
#: loose, so they raise the size by at most this factor.
RANGE_SHARE, MOST_FROM_RANGE = 0.1, 100


@dataclass(frozen=True)
class Problem:
    """What to minimize, where, and with how many calls."""

    task: Task
    outputs: Outputs
    domain: Domain
    budget: int
    seed: int
    n_jobs: int | None
    progress: bool

    def checkpoint_at(self, path: Any) -> BatchCheckpoint | None:
        """Return the checkpoint, which another problem's file cannot be."""
        if path is None:
            return None
        options, integrality = self.domain.given, self.domain.integrality
        identity = {
            "x0": options.x0,
            "bounds": finite_or_none(np.column_stack([options.box.lower, options.box.upper])),
            "x_scale": options.scale,
            "seed": self.seed,
            "integrality": integrality if integrality.any() else None,
            "objective": None if self.task.seed is None else self.outputs.names[0],
            "designs": None,
        }
        return BatchCheckpoint(path, identity, self.outputs, options.x0.size)


def check_domain(
    x0: Any,
    *,
    bounds: Any,
    integrality: Any,
    constraints: Any,
    x_scale: Any,
    callback: Callable[..., Any] | None,
    scale_from_bounds: bool = False,
) -> Domain:
    """Return the domain, with its start within the bounds. A whole variable's bounds are whole."""
    start = checks.point("x0", x0)
    integers, box = _check_integrality(integrality, start.size), check_bounds(bounds, start.size)
    box = Box(
        *np.where(integers, [np.ceil(box.lower) + 0.0, np.floor(box.upper)], [box.lower, box.upper])
    )
    if (is_empty := box.lower > box.upper).any():
        raise InputError(
            f"the bounds of {variable_names(is_empty)} hold no whole number; widen them"
        )
    scale, ranges = np.abs(start).clip(min=1), np.nan_to_num(box.upper - box.lower, posinf=0)
    if scale_from_bounds:
        scale = np.clip(RANGE_SHARE * ranges, scale, MOST_FROM_RANGE * scale)
    options = check_options(
        np.where(integers, np.round(start) + 0.0, start),
        bounds=list(zip(box.lower, box.upper, strict=True)),
        x_scale=scale if x_scale is None else x_scale,
        initial_radius=FIRST_RADIUS,
        callback=callback,
        callback_takes_x=True,
    )
    if not box.free.any():
        raise InputError("the bounds fix every variable; leave at least one some room")
    constraints = listed(constraints)
    if any(isinstance(each, ExpectationConstraint) for each in constraints):
        raise InputError(
            "an ExpectationConstraint is for minimize_expectation; in minimize_simulation, return "
            'the quantity as a named output, and give limits={"name": (lower, upper)}'
        )
    checked, options = check_constraints(constraints, options)
    return Domain(options, integers, checked)


def _check_integrality(integrality: Any, size: int) -> Mask:
    found = checks.real_array("integrality", False if integrality is None else integrality)
    if found.shape not in ((), (size,)) or not np.isin(found, (0, 1)).all():
        raise InputError(
            f"integrality must be True or False for each of the {size} variables, or one of these "
            f"for all, not {show(integrality)}"
        )
    return np.full(size, found == 1)
