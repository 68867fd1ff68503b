"""The method with exact derivatives: the function's trace, checked against it and compiled."""

from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np

from ..compiled.latents import latents
from ..compiled.layout import Draws
from ..errors import InputError, note
from ..graph.nodes import GraphTooLarge, in_order
from ..tape.building import kernel_of
from ..tape.data import GroupedColumns
from ..tracing.advice import explained
from ..tracing.recorder import NotTraceable
from ..tracing.trace import Trace, trace
from .functions import LARGEST_CALL, UserFunctions
from .methods import Method, start_scales
from .parts import traced_parts
from .probe import LARGEST_DRAW
from .problem import Problem
from .table import Rows
from .taped import TapedFunctions, TapedProbe

#: The trace must give the function's values to this share, or to this much where they are below 1.
#: That leaves room for the round-off of a formula that loses half its digits.
AGREEMENT = 1e-7


class Untraced(Exception):
    """The function's derivatives cannot come from a trace. The message says why."""


def by_tracing(problem: Problem) -> Method:
    """Return the method with exact derivatives, or raise `Untraced`."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise Untraced("NUMBA_DISABLE_JIT is set")
    found = _trace_of(problem)
    try:
        return _compiled(problem, found)
    except GraphTooLarge as error:
        raise Untraced(explained(error)) from None


def check_agreement(problem: Problem, taped: UserFunctions, parameters: np.ndarray) -> None:
    """Raise `Untraced` unless the tape gives the function's values, in every row."""
    rng, table = np.random.default_rng(1), problem.table
    for start in range(0, len(table), LARGEST_CALL):
        rows = Rows(table, table.order[start : start + LARGEST_CALL])
        shape = problem.dimensions + problem.inner_dimensions, len(rows.places), 1
        z = rng.normal(size=shape).clip(-LARGEST_DRAW, LARGEST_DRAW)
        try:
            theirs = problem.functions.values(parameters, rows, z.copy())
        except InputError as error:
            raise Untraced(f"its trace has values where the function has none ({error})") from None
        ours = taped.values(parameters, rows, z)
        agrees = np.isclose(ours, theirs, rtol=AGREEMENT, atol=AGREEMENT, equal_nan=True)[:, 0]
        if not agrees.all():
            row = agrees.argmin()
            raise Untraced(
                f"its trace gives {ours[row, 0]:.9g} where it gives {theirs[row, 0]:.9g}, "
                f"{problem.functions.place(parameters, rows.part([row]))}; look for an array that "
                "is changed in place, or a formula that loses its digits"
            )


def _trace_of(problem: Problem) -> Trace:
    table, functions = problem.table, problem.functions
    try:
        return trace(
            functions.loglike,
            functions.names,
            lambda positions: Rows(table, table.order[positions]),
            np.diff(table.nesting.first_row),
            problem.dimensions + problem.inner_dimensions,
        )
    except (NotTraceable, Exception) as error:  # with numbers, the function has already worked
        raise Untraced(explained(error)) from None


def _compiled(problem: Problem, found: Trace) -> Method:
    table, functions, free = problem.table, problem.functions, problem.bounds.free
    taped = TapedFunctions.of(functions, found, table)
    check_agreement(problem, taped, problem.start)
    probe = TapedProbe(taped, table, len(found.latents), problem.bounds)
    scales = start_scales(probe, problem.start)
    generic_point = probe.generic_point(problem.start, scales)
    check_agreement(problem, taped, generic_point)

    used = set(in_order([found.loglike]))
    if unused := [f"z[{each.value}]" for each in found.latents if each not in used]:
        note(f"loglike does not use {', '.join(unused)}; lower dimensions, unless that is meant")
    data = GroupedColumns(found.table, table.groups, table.nesting, table.order)
    dimensions = problem.dimensions, problem.inner_dimensions
    kernel, faults = kernel_of(found, data, dimensions, free, generic_point)
    make_parts = partial(traced_parts, probe, partial(_find_fault, problem))
    return replace(Method.of("exact", problem, probe, kernel, scales, make_parts), faults=faults)


def _find_fault(
    problem: Problem, kernel: Any, parameters: np.ndarray, group: np.ndarray, draws: Draws
) -> str:
    """Why a group has no likelihood, from a call of the function itself."""
    data: GroupedColumns = kernel.data
    rows, z = Rows(problem.table, data.places[data.nesting.of(group)[1]]), np.zeros((0, 1))
    if problem.dimensions:
        z = latents(draws, np.zeros(1, np.int64), problem.dimensions)[0][:, 0]
    return problem.functions.fault(parameters, rows, z, problem.inner_dimensions)
