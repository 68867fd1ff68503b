"""`minimize_simulation`: a costly simulator, with whole numbers and limits on its outputs."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .. import checks
from .design import fewest_calls
from .outputs import Outputs
from .problem import Problem, check_domain
from .run import run
from .workers import Task

#: The runs that a budget must hold beyond those of one model, for fresh ones at the answer.
SPARE_RUNS = 10


def minimize_simulation(
    fun: Callable[..., Any],
    x0: ArrayLike,
    *,
    budget: int,
    args: tuple[Any, ...] = (),
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    constraints: Any = (),
    objective: str = "cost",
    limits: Mapping[str, tuple[float | None, float | None]] | None = None,
    x_scale: ArrayLike | None = None,
    seed: Any = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = True,
) -> OptimizeResult:
    """Minimize the mean output of a simulator, within a budget of runs.

    It suits 1 to about 20 variables, and budgets of hundreds or thousands of runs. The simulator
    may jump as x changes, and its draws may fall out of step. Each step fits a quadratic to runs
    around the current point. Runs share seeds, as far as those are found to share their noise.

    Parameters
    ----------
    fun : callable
        ``fun(x, rng, *args)`` runs one replication, with its randomness from `rng`, a
        `numpy.random.Generator`. It returns a number, or a dict of named outputs. A run that
        raises an exception or gives NaN is left out, and counted in the message.
    x0 : array_like of shape (d,)
        The start. It is moved inside the bounds and the constraints, and need not meet the limits.
    budget : int
        The most runs. Fewer are made if the answer is settled sooner.
    args : tuple, optional
        Further arguments for `fun`.
    bounds : sequence of (lower, upper) pairs or scipy.optimize.Bounds, optional
        A pair for each variable, with None for no bound. `fun` is never called outside them.
    integrality : bool or array_like of shape (d,), optional
        True for each variable that is a whole number. `fun` gets only whole values there, as
        floats.
    constraints : constraint or list of constraints, optional
        SciPy's `LinearConstraint`, `NonlinearConstraint` and dicts, which need no simulation. The
        answer meets them. Runs on the way may not, unless they have ``keep_feasible=True``.
    objective : str, default "cost"
        The name of the output to minimize. If `fun` returns a number, it is that number's name.
    limits : mapping, optional
        For some outputs, the (lower, upper) limits of their means, with None for no limit.
    x_scale : float or array_like of shape (d,), optional
        The typical size of each variable, which sets the first region. By default that of `x0`,
        but at least 1, and about a tenth of the range between its bounds.
    seed : int, numpy.random.Generator, numpy.random.SeedSequence or None, default 0
        Sets the replications' generators and the choice of points.
    n_jobs : int, optional
        The number of joblib workers, or -1 for one on each core. It does not change the result.
    checkpoint : str or path, optional
        A file to keep the runs in, and to resume from if it exists.
    callback : callable, optional
        ``callback(x)`` or ``callback(intermediate_result)``, called after each iteration of the
        search. Raising `StopIteration` ends the run.
    progress : bool, default True
        Show a progress line on a long run, in a terminal or a notebook.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these fields:

        - ``x``, ``x_se``: the answer and its standard errors. ``x_se`` is infinite where the runs
          show no clear curvature, and zero for a whole number that is settled.
        - ``fun``, ``fun_se``: the objective's mean at ``x``, and its standard error. They come
          from fresh runs, and so do not flatter ``x``.
        - ``means``, ``means_se``: the same for every output, as Series.
        - ``success``, ``status``, ``message``: whether the runs show a minimum at which each limit
          holds with 95% confidence; the `Status`; and what is unsettled if they do not. ``x`` is
          then the best point so far, as it is after Ctrl-C.
        - ``nit``, ``nfev``: the numbers of the search's iterations, and of all runs.
        - ``history``: a DataFrame with a row for each iteration, as from `minimize_noisy`.
          ``n_samples`` is the number of seeds in the iteration's batch.

    Raises
    ------
    InputError
        If an argument is not valid; if `fun` lacks an output that is named, or always fails at the
        start; or if the checkpoint is damaged or from another problem.

    See Also
    --------
    select_best : The best of a list of designs.
    minimize_expectation : For a cheap function of many draws at a time.

    Examples
    --------
    The fewest loaves to bake, so that on average at most 2 customers go without:

    >>> import adaptive_rtr as ar
    >>> def day(x, rng):
    ...     return {"cost": x[0], "short": max(rng.poisson(20) - x[0], 0)}
    >>> result = ar.minimize_simulation(
    ...     day, [30], budget=2000, bounds=[(0, 50)], integrality=True, limits={"short": (None, 2)}
    ... )
    >>> print(result.x)
    [20.]
    """
    domain = check_domain(
        x0,
        bounds=bounds,
        integrality=integrality,
        constraints=constraints,
        x_scale=x_scale,
        callback=callback,
        scale_from_bounds=True,
    )
    seed = checks.seed(seed, checkpoint)
    problem = Problem(
        Task(checks.function("fun", fun), checks.arguments(args), seed),
        Outputs.of(objective, limits),
        domain,
        checks.whole("budget", budget, fewest_calls(int(domain.mask.sum())) + SPARE_RUNS),
        seed,
        checks.jobs(n_jobs),
        progress,
    )
    return run(problem, checkpoint)
