"""`select_best`: the best of a list of designs."""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .. import checks
from ..core.progress import Monitor, monitoring
from ..core.status import Status
from ..errors import InputError, show
from .calls import Calls
from .checkpoint import BatchCheckpoint
from .means import Means, excesses
from .outputs import Outputs
from .selection import FIRST_RUNS, Contender, Selection
from .validation import (
    ALL_FRESH_RUNS_FAILED,
    FEWEST_FRESH_RUNS,
    NO_FRESH_RUNS,
    VALIDATION_SHARE,
    fresh_runs,
    verdict_on_limits,
)
from .workers import Task, measuring


def select_best(
    fun: Callable[..., Any],
    designs: Iterable[Any],
    *,
    budget: int,
    tolerance: float = 0,
    confidence: float = 0.95,
    args: tuple[Any, ...] = (),
    objective: str = "cost",
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    seed: Any = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> OptimizeResult:
    """Find the design with the lowest mean output, and those that cannot be told from it.

    The designs run the same replications, in stages. After each, those that are surely worse drop
    out, so most runs go to the close contenders.

    Parameters
    ----------
    fun : callable
        ``fun(design, rng, *args)`` runs one replication, as in `minimize_simulation`.
    designs : iterable
        Anything that `fun` takes: numbers, names, dicts, or the rows of an array or a DataFrame.
        A list of numbers reaches `fun` as an array.
    budget : int
        The most runs. Fewer are made if the choice is settled sooner.
    tolerance : float, default 0
        Stop once no design can be better than the chosen one by more than this.
    confidence : float, default 0.95
        The probability that the true best is among the candidates. The tests behind it take
        the means of the runs to be about normal.
    args : tuple, optional
        Further arguments for `fun`.
    objective : str, default "cost"
        The name of the output to minimize. If `fun` returns a number, it is that number's name.
    limits : mapping, optional
        For some outputs, the (lower, upper) limits of their means, with None for no limit.
    seed : int, numpy.random.Generator, numpy.random.SeedSequence or None, default 0
        Sets the replications' generators.
    n_jobs : int, optional
        The number of joblib workers, or -1 for one on each core. It does not change the result.
    checkpoint : str or path, optional
        A file to keep the runs in, and to resume from if it exists.
    progress : bool, default True
        Show a progress line on a long run, in a terminal or a notebook.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these fields:

        - ``x``: the design that seems best.
        - ``candidates``: a list of the designs that were not ruled out, best first.
        - ``fun``, ``fun_se``, ``means``, ``means_se``: as from `minimize_simulation`, from fresh
          runs of ``x``.
        - ``table``: a DataFrame with a row for each design, in the order given. It has the
          ``design``, whether it is a ``candidate``, the ``verdict``, the number of ``runs``,
          and each output's mean and standard error. ``difference`` and ``difference_se`` compare
          its objective with that of ``x``, on the same replications.
        - ``success``, ``status``, ``message``: whether ``x`` meets the limits and no other design
          can be better by more than `tolerance`; the `Status`; and what is unsettled otherwise.
          Ctrl-C gives a result too.
        - ``nit``, ``nfev``: the numbers of stages and of runs.
        - ``history``: a DataFrame with a row for each stage: ``n_samples``, the runs of each
          contender so far; the ``contenders`` left; and ``work``, all runs so far.

    Raises
    ------
    InputError
        If an argument is not valid; if `fun` lacks an output that is named, or always fails; or if
        the checkpoint is damaged or from another problem.

    See Also
    --------
    minimize_simulation : For designs that are too many to list.

    Examples
    --------
    >>> import adaptive_rtr as ar
    >>> def day(loaves, rng):
    ...     return loaves - 2.5 * min(loaves, rng.poisson(20))
    >>> result = ar.select_best(day, [10, 15, 20, 25, 30], budget=1000)
    >>> print(result.x, result.candidates)
    20 [20]
    """
    listed, outputs = _check_designs(designs), Outputs.of(objective, limits)
    budget = checks.whole("budget", budget, FIRST_RUNS[0] * len(listed) + FEWEST_FRESH_RUNS)
    tolerance = checks.positive("tolerance", tolerance, or_zero=True)
    confidence, seed = checks.number("confidence", confidence, 0, 1), checks.seed(seed, checkpoint)
    as_arrays = [np.array(each) if _is_list_of_numbers(each) else each for each in listed]
    task = Task(checks.function("fun", fun), checks.arguments(args), seed, as_arrays)
    identity = {"designs": _checksum(listed), "seed": seed, "objective": objective}
    file = None if checkpoint is None else BatchCheckpoint(checkpoint, identity, outputs, 1)

    history: list[dict[str, int]] = []
    runs, is_interrupted = np.zeros((0, 1)), False
    with (
        monitoring(progress, "Selecting") as monitor,
        measuring(task, checks.jobs(n_jobs), monitor) as measure,
    ):
        calls = Calls(measure, outputs, budget, True, file)
        spare = budget - FIRST_RUNS[0] * len(listed)
        reserve = int(np.clip(VALIDATION_SHARE * budget, FEWEST_FRESH_RUNS, spare))
        calls.stage_end = budget - reserve
        selection = Selection(calls, len(listed), confidence)
        for position in range(len(listed)):
            selection.add(np.array([float(position)]))
        try:
            _run_stages(selection, tolerance, history, monitor)
            calls.stage_end = calls.count + reserve
            runs = fresh_runs(calls, selection.ranked()[0].x, calls.pairs_left)
        except KeyboardInterrupt:
            is_interrupted = True
    result = _result(selection, listed, runs, tolerance, is_interrupted)
    result.update(nit=len(history), history=_frame(history, "stage", start=1))
    return result


def _run_stages(
    selection: Selection, tolerance: float, history: list[dict[str, int]], monitor: Monitor
) -> None:
    calls = selection.calls
    while selection.run_stage():
        if calls.failures == calls.count:
            cause = calls.first_failure.text if calls.first_failure else "fun gave NaN or infinity"
            raise InputError(f"every run failed: {cause}; it is called as fun(design, rng, *args)")
        left, most = len(selection.contenders), max(len(each.runs) for each in selection.designs)
        history.append({"n_samples": most, "contenders": left, "work": calls.count})
        monitor.iteration(lambda: f"{calls.count:,} of {calls.budget:,} runs, {left} designs left")  # noqa: B023
        if selection.is_settled(selection.ranked()[0], tolerance):
            return


def _result(
    selection: Selection,
    designs: list[Any],
    runs: np.ndarray,
    tolerance: float,
    is_interrupted: bool,
) -> OptimizeResult:
    """The result, given the fresh runs of the best design."""
    calls, ranking = selection.calls, selection.ranked()
    best, outputs = ranking[0], calls.outputs
    means = selection.means(best) if is_interrupted else Means.of(runs)
    pooled = np.vstack([selection.runs_of(best), runs]) if len(runs) else selection.runs_of(best)
    status, remarks = verdict_on_limits(
        outputs.limits, excesses(pooled, outputs.limits), bool(selection.contenders)
    )
    if rivals := selection.rivals(best, tolerance, selection.risk):
        status = Status.BUDGET_LIMIT
        by = f" by more than {tolerance:g}" if tolerance else ""
        remarks += (f"{len(rivals)} of the other designs may be better than x{by}.",)
    if not means.counts[0]:
        status, remarks = Status.NOT_FINITE, (*remarks, ALL_FRESH_RUNS_FAILED)
    if is_interrupted:
        status = Status.INTERRUPTED
        remarks += (NO_FRESH_RUNS,)
    return OptimizeResult(
        x=designs[int(best.x[0])],
        candidates=[designs[int(each.x[0])] for each in ranking if each.verdict is None],
        fun=float(means.values[0]),
        fun_se=float(means.errors[0]),
        means=outputs.by_name(means.values),
        means_se=outputs.by_name(means.errors),
        table=_table(selection, designs, best),
        success=status is Status.CONVERGED,
        status=status,
        message=" ".join([status.message, *remarks, *calls.remarks]),
        nfev=calls.count,
    )


def _table(selection: Selection, designs: list[Any], best: Contender) -> Any:
    differences, rows = selection.differences(selection.designs, best), []
    for k, each in enumerate(selection.designs):
        verdict = each.verdict or ("chosen" if each is best else "not ruled out")
        row = {"design": designs[k], "candidate": each.verdict is None, "verdict": verdict}
        row |= {"runs": len(each.runs), "difference": differences.values[k]}
        row |= {"difference_se": differences.errors[k]}
        for name, mean, error, _ in zip(
            selection.calls.outputs.names, *selection.means(each), strict=True
        ):
            name = f"{name}_mean" if name in row else name
            row |= {name: mean, f"{name}_se": error}
        rows.append(row)
    return _frame(rows, None, start=0)


def _frame(rows: list[Any], name: str | None, start: int) -> Any:
    import pandas as pd  # not at the top: importing the toolkit loads NumPy and SciPy only

    return pd.DataFrame(rows, pd.RangeIndex(start, start + len(rows), name=name))


def _check_designs(designs: Any) -> list[Any]:
    if hasattr(designs, "iterrows"):
        designs = [row for _, row in designs.astype(object).iterrows()]
    is_list = np.iterable(designs) and not isinstance(designs, str | Mapping)
    if not (is_list and (listed := list(designs))):
        raise InputError(f"designs must be a list of one or more designs, not {show(designs)}")
    return listed


def _is_list_of_numbers(design: Any) -> bool:
    return isinstance(design, list) and all(isinstance(each, Real) for each in design)


def _checksum(designs: list[Any]) -> str:
    """What a checkpoint knows the designs by: their text, without addresses in memory."""
    texts = (repr(each.tolist() if hasattr(each, "tolist") else each) for each in designs)
    return hashlib.sha256(re.sub(r" at 0x\w+", "", "\n".join(texts)).encode()).hexdigest()[:16]
