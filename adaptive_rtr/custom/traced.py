"""The method with exact derivatives: the function's trace, checked against it and compiled."""

from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np

from ..compiled.latents import latents
from ..compiled.layout import Draws
from ..errors import InputError, note
from ..graph.jumps import find_jumps
from ..graph.nodes import GraphTooLarge, Node, in_order
from ..likelihood.diagnostics import Diagnostic
from ..likelihood.kernel import Kernel
from ..tape.data import GroupedColumns
from ..tape.exact import ExactKernel
from ..tape.kernel import TapeKernel
from ..tape.model import LatentModel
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
#: Jumps are sought along this many random intervals of the latents,
JUMP_INTERVALS = 512
#: whose ends have this standard deviation, so that they reach a jump in the tails.
JUMP_SPREAD = 2.0

_MOVING_JUMP = (
    "loglike jumps at a value of z that depends on {}, which no derivative of a simulated "
    "likelihood sees, so the estimates are wrong; smooth the jump, or integrate it out"
)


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
    at_jumps = _inputs_at_jumps(found, generic_point)
    kernel: Kernel
    if problem.dimensions:
        dimensions = problem.dimensions, problem.inner_dimensions
        unmovable = [each.value for each in found.latents if each in at_jumps]
        model = LatentModel.of(found.loglike, found.parameters, free, dimensions, unmovable)
        kernel = TapeKernel(model, data)
    else:
        kernel = ExactKernel.of(found.loglike, found.parameters, free, data)
    make_parts = partial(traced_parts, probe, partial(_find_fault, problem))
    method = Method.of("exact", problem, probe, kernel, scales, make_parts)
    if (moves_jump := free & [each in at_jumps for each in found.parameters]).any():
        return replace(method, faults=(Diagnostic(_MOVING_JUMP, fatal=True, about=moves_jump),))
    return method


def _inputs_at_jumps(found: Trace, parameters: np.ndarray) -> set[Node]:
    """The nodes that decide where the log-likelihood jumps, as the latents change."""
    rng = np.random.default_rng(0)
    rows = rng.integers(found.table.shape[1], size=JUMP_INTERVALS)
    ends = JUMP_SPREAD * rng.normal(size=(2, len(found.latents), JUMP_INTERVALS))

    def value_of(node: Node) -> Any:
        return (
            found.table[node.value, rows] if node.operation == "column" else parameters[node.value]
        )

    return set(in_order(find_jumps(found.loglike, value_of, ends)))


def _find_fault(
    problem: Problem, kernel: Any, parameters: np.ndarray, group: np.ndarray, draws: Draws
) -> str:
    """Why a group has no likelihood, from a call of the function itself."""
    data: GroupedColumns = kernel.data
    rows, z = Rows(problem.table, data.places[data.nesting.of(group)[1]]), np.zeros((0, 1))
    if problem.dimensions:
        z = latents(draws, np.zeros(1, np.int64), problem.dimensions)[0][:, 0]
    return problem.functions.fault(parameters, rows, z, problem.inner_dimensions)
