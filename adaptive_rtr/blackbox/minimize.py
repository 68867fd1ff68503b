"""`minimize_noisy`: a function whose noise is new at every call."""

import os
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .. import checks
from ..core.scipy_method import ABSENT, called_by_scipy, check_unknown_options
from .design import fewest_calls
from .outputs import Outputs
from .problem import Problem, check_domain
from .run import run
from .validation import FEWEST_FRESH_RUNS
from .workers import Task

#: The default budget for each variable. The error falls about as one over the calls' cube root.
CALLS_PER_VARIABLE = 1000


def minimize_noisy(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    budget: int | None = None,
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    constraints: Any = None,
    x_scale: ArrayLike | None = None,
    seed: Any = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = True,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize the mean of a function that gives another value at each call.

    Also works as `scipy.optimize.minimize(method=minimize_noisy)`. It suits up to about 30
    variables. If you can fix its randomness, `minimize_simulation` is more accurate.

    Each step fits a quadratic by regression to calls around the current point. Held-out calls
    test the fit, and decide between more calls and a narrower trust region.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns one number, or NaN if the call failed.
    x0 : array_like of shape (d,)
        The start. It is moved inside the bounds.
    args : tuple, optional
        Further arguments for `fun`.
    budget : int, optional
        The most calls, by default 1,000 for each variable. The run spends them all, in pairs,
        unless the function has no noise or the run fails.
    bounds : sequence of (lower, upper) pairs or scipy.optimize.Bounds, optional
        A pair for each variable, with None for no bound. `fun` is never called outside them.
    integrality : bool or array_like of shape (d,), optional
        True for each variable that is a whole number, as in `minimize_simulation`.
    constraints : constraint or list of constraints, optional
        SciPy's `LinearConstraint`, `NonlinearConstraint` and dicts, as in `minimize_simulation`.
    x_scale : float or array_like of shape (d,), optional
        The typical size of each variable, which sets the first region. By default that of `x0`,
        and at least 1.
    seed : int, numpy.random.Generator, numpy.random.SeedSequence or None, default 0
        Sets the choice of points. The noise is the function's own.
    n_jobs : int, optional
        The number of joblib workers, or -1 for one on each core. Random generators held by `fun`
        or `args` are seeded anew for each task.
    checkpoint : str or path, optional
        A file to keep each batch of calls in, and to resume the run from if it exists.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each iteration. The
        result holds `x`, `nit` and the row of the history. Raising `StopIteration` ends the run.
    progress : bool, default True
        Show a progress line on a long run, in a terminal or a notebook.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these fields:

        - ``x``, ``fun``, ``jac``: the last point, and the fitted value and gradient there.
        - ``x_se``, ``fun_se``: the standard errors of ``x`` and ``fun``. ``x_se`` is infinite for
          a variable in which the calls show no clear curvature.
        - ``success``, ``status``, ``message``: whether the calls show a minimum, the `Status`,
          and what was missing if they do not. Ctrl-C gives a result too.
        - ``nit``, ``nfev``: the numbers of iterations and of calls.
        - ``history``: a DataFrame with a row for each iteration. ``fun``, ``gradient_norm`` and
          ``work``, the calls, are those at its end. ``radius``, ``step_length`` and ``accepted``
          describe its step, and ``rho`` is the decrease achieved over that predicted. ``batch`` is
          the pairs of calls to fit, and ``reason`` says why it and the radius changed. ``signal``,
          ``noise`` and ``miss`` are the squares of the fitted gradient, of its noise, and of its
          error on held-out calls beyond the noise, each across the region. ``rho_tilde`` is
          ``1 - sqrt(miss / (signal + noise))`` for the new fit.

    Raises
    ------
    InputError
        If an argument is not valid; if `fun` raises an exception or always fails at the start; or
        if the checkpoint is damaged or from another problem.

    Examples
    --------
    >>> import numpy as np
    >>> import adaptive_rtr as ar
    >>> rng = np.random.default_rng(0)
    >>> def measure(x):
    ...     return np.sum((x - [1, -2]) ** 2) + rng.normal(0, 0.1)
    >>> result = ar.minimize_noisy(measure, [0.0, 0.0], budget=600)
    >>> print(result.x.round(1), result.nfev)
    [ 1. -2.] 600
    """
    if lenient := called_by_scipy(constraints, unknown.get("hessp", ABSENT)):
        budget = unknown.pop("maxfev", budget)
    check_unknown_options(unknown, minimize_noisy, lenient)
    task = Task(checks.function("fun", fun), checks.arguments(args))
    domain = check_domain(
        x0,
        bounds=bounds,
        integrality=integrality,
        constraints=constraints,
        x_scale=x_scale,
        callback=callback,
    )
    size = int(domain.mask.sum())
    budget = CALLS_PER_VARIABLE * size if budget is None else budget
    fewest = fewest_calls(size) + FEWEST_FRESH_RUNS * bool(domain.integers.any())
    problem = Problem(
        task,
        Outputs.of("fun", None),
        domain,
        checks.whole("budget", budget, fewest),
        checks.seed(seed, checkpoint),
        checks.jobs(n_jobs),
        progress,
    )
    return run(problem, checkpoint)
