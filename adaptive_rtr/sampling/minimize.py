"""`minimize_expectation`: the mean of a function over random draws."""

import math
import os
import warnings
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..accuracy.control import Rule
from ..constraints.feasible_set import Infeasible
from ..core.options import check_options
from ..core.scipy_method import ABSENT, called_by_scipy, check_unknown_options
from ..errors import InputError
from .chunks import DEFAULT_CHUNK
from .problem import check_problem
from .run import infeasible_result, run


def minimize_expectation(
    fun: Callable[..., Any],
    x0: ArrayLike,
    sampler: Any = None,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | bool | None = None,
    hess: Callable[..., Any] | None = None,
    diff_step: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = None,
    outer: Callable[..., float] | None = None,
    initial_samples: int | None = None,
    max_samples: int | None = None,
    x_se_tol: ArrayLike | None = None,
    ftol: float = math.inf,
    sample_rule: str | Rule = "retrospective",
    budget: int | None = None,
    validation_samples: int | None = None,
    seed: Any = 0,
    n_jobs: int | None = None,
    chunk_size: int = DEFAULT_CHUNK,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[..., Any] | None = None,
    x_scale: ArrayLike | None = None,
    radius_rule: str = "retrospective",
    initial_radius: float = 1.0,
    maxiter: int = 1000,
    **unknown: Any,
) -> OptimizeResult:
    """Minimize the mean of `fun` over a distribution, on samples that grow as the minimum nears.

    This is sample average approximation by a trust-region method. Samples are nested, and every
    point is evaluated on the same draws (common random numbers). The sample stays small while
    steps gain more than its noise, and the answer comes with its sampling standard errors.

    Parameters
    ----------
    fun : callable
        ``fun(x, draws, *args)`` returns an array with one value for each draw. Each value must
        depend on its own draw alone, and `fun` must have no other randomness.
    x0 : array_like of shape (d,)
        The start. It is moved inside the bounds, and need not meet the constraints.
    sampler : callable, SciPy distribution, QuasiRandom or data set
        The source of the draws. ``sampler(rng, n)`` takes a `numpy.random.Generator`, and returns
        n draws along the first axis: an array, a list, a pandas object, or a tuple or dict of
        these. A data set has one of those forms, and its rows are taken in a random order.
    args : tuple, optional
        Further arguments for `fun`, `jac` and `hess`. Constraints and `outer` do not get them.
    jac : callable or bool, optional
        ``jac(x, draws, *args)`` returns each draw's gradient, in shape (n, d). True means that
        `fun` returns ``(values, gradients)``. By default, finite differences on the same draws.
    hess : callable, optional
        ``hess(x, draws, *args)`` returns the mean Hessian over the draws, in shape (d, d). Leave
        it out if `fun` has kinks. By default, BFGS, and differences of the gradient at the end.
        It is refused with `outer`, and not used with an `ExpectationConstraint`.
    diff_step : float or array_like of shape (d,), optional
        The first half-width of central differences, for a `fun` that jumps as x changes. By
        default the run finds out that it jumps, and chooses the widths. Not with `jac`.
    bounds : sequence of (lower, upper) pairs or scipy.optimize.Bounds, optional
        A pair for each variable, with None for no bound. No function is called outside them.
    constraints : constraint or list of constraints, optional
        SciPy's `LinearConstraint`, `NonlinearConstraint` and dicts, which involve no draws, and
        `ExpectationConstraint`, which limits a mean.
    outer : callable, optional
        ``outer(x, means)`` returns a number to minimize in place of the mean, such as a ratio or
        a variance. `fun` then returns shape (n, m), and its gradients have shape (n, m, d).
    initial_samples : int, optional
        The size of the first sample: by default 32, or fewer if `budget` would pay for few steps.
    max_samples : int, optional
        The size of the largest: by default 65,536, or all the rows of a data set. The run ends on
        it, unless `x_se_tol` is met sooner.
    x_se_tol : float or array_like of shape (d,), optional
        End once the sampling standard error of each variable is below this. Infinity exempts one.
    ftol : float, default inf
        The most by which ``fun`` may exceed the last sample's minimum, as the model predicts it.
        That decrease must in any case be small beside the sampling noise.
    sample_rule : {"retrospective", "fixed"} or callable, default "retrospective"
        "retrospective" balances the model's error against the noise, and "fixed" uses
        `max_samples` throughout. A function takes a `SampleState`, and returns the next size, or
        the size and a reason.
    budget : int, optional
        The most `work`: draws passed to `fun`, `hess` and sampled constraints in all, finite
        differences and validation included.
    validation_samples : int, optional
        Test the answer on this many independent draws, and report that as ``validation``.
    seed : int, numpy.random.Generator, numpy.random.SeedSequence or None, default 0
        Sets the draws. None gives other draws in each run.
    n_jobs : int, optional
        The number of joblib workers, or -1 for one on each core. It does not change the result.
    chunk_size : int, default 4096
        The most draws in one call of `fun`, a power of two. Another size gives other draws.
    checkpoint : str or path, optional
        A file to keep the run in, and to resume it from if it exists.
    callback : callable, optional
        Called after each iteration with an `OptimizeResult` that holds `x`, `nit` and the row of
        the history. Raising `StopIteration` ends the run.
    x_scale : float or array_like of shape (d,), optional
        The typical size of each variable. The trust region is a ball in ``x / x_scale``. By
        default it is found from the function.
    radius_rule : {"retrospective", "classical"}, default "retrospective"
        Whether the new model or the old one judges a step when the radius is updated.
    initial_radius : float, default 1
        The first radius of the trust region.
    maxiter : int, default 1000
        The most iterations.

    Returns
    -------
    scipy.optimize.OptimizeResult
        With these fields:

        - ``x``, ``fun``, ``jac``: the minimizer of the last sample, and the objective and its
          gradient there.
        - ``x_se``, ``fun_se``: the sampling standard errors of ``x`` and ``fun``. ``x_se`` is
          zero for a variable that is surely on a bound, infinite for one that the objective does
          not determine, and NaN if it could not be found.
        - ``x_cov``: the sampling covariance of ``x``, whose diagonal is ``x_se`` squared. It is
          None where the variables are too many for a dense Hessian.
        - ``success``, ``status``, ``message``: whether the run converged, its `Status`, and the
          reason with any remarks of the checks. Ctrl-C gives a result too.
        - ``nit``, ``n_samples``: the number of iterations, and the size of the last sample.
        - ``work``: the draws passed to `fun`, `hess` and sampled constraints in all.
        - ``validation``: None, or with `validation_samples` an `OptimizeResult` of ``fun``,
          ``fun_se``, ``jac`` and ``n_samples`` on the independent draws, and the ``p_value``,
          ``success`` and ``message`` of a test that the true gradient is zero within the errors.
        - ``constraint_values``, ``constraint_se``, ``multipliers``: only with constraints. For
          each scalar constraint in the order given, its value, its standard error, and the
          derivative of the minimum with respect to its limit, which is negative at an upper limit.
          Bounds have no entry. ``validation`` then has ``constraint_values`` too, which its test
          does not judge.
        - ``history``: a DataFrame with a row for each iteration.

        The columns of ``history`` are:

        - ``fun``, ``gradient_norm``, ``work``: the objective, the norm of its scaled gradient and
          the work so far, at the end of the iteration. The gradient leaves out active bounds, and
          with constraints it is the Lagrangian's. Checks after the last iteration add to the
          result's ``work``.
        - ``radius``, ``step_length``, ``accepted``: the trust region's radius, the step's length
          in ``x / x_scale``, and whether it was taken. An iteration that only changes the sample
          has NaN for the length and the two ratios.
        - ``rho``, ``rho_tilde``: the decrease achieved, over that predicted by the model at the
          old point, and by the model at the new one. ``rho_tilde`` is NaN for a rejected step.
        - ``n_samples``, ``reason``: the sample size for the step, and why it was chosen.
        - ``signal``: the squared Newton decrement gᵀH⁻¹g before the step, which is twice the
          decrease left on the sample.
        - ``noise``: tr(H⁻¹C), where C is the sampling covariance of the gradient. It is twice the
          expected optimality gap due to sampling error.
        - ``model_error``: the model's relative error over the previous step, which is at least
          ``abs(1 - rho_tilde)``. It is 1 at the start and after a rejected step.

        The last three are what ``n_samples`` was chosen from. In a row where the sample changes,
        they are those of the sample before.

    Raises
    ------
    InputError
        If an argument is not valid; if a function raises an exception, returns the wrong shape or
        is not finite at the start; or if the checkpoint is damaged or from another problem.

    See Also
    --------
    minimize_replicated : Several starts and samples, with a bound on the optimality gap.
    minimize_simulation : For a costly simulator, or whole numbers.
    minimize_noisy : For a function whose randomness you cannot hold fixed.
    from_simulator : Makes `fun` and `sampler` from a simulator of one replication.

    References
    ----------
    Bastin, Malmedy, Mouffe, Toint and Tomanos (2007), A retrospective trust-region method for
    unconstrained optimization.

    Shapiro, Dentcheva and Ruszczyński (2009), Lectures on Stochastic Programming.

    Examples
    --------
    A newsvendor buys at 1 and sells at 2, so the best order is the median demand:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import adaptive_rtr as ar
    >>> def cost(x, demand):
    ...     return x[0] - 2 * np.minimum(x[0], demand)
    >>> result = ar.minimize_expectation(cost, [5.0], stats.norm(10, 2), x_se_tol=0.02)
    >>> print(result.success, result.x.round(), result.x_se[0] < 0.02)
    True [10.] True
    """
    hessp = unknown.pop("hessp", ABSENT)
    check_unknown_options(unknown, minimize_expectation, called_by_scipy(constraints, hessp))
    if callable(hessp):
        warnings.warn("hessp is not used for a mean; give hess", OptimizeWarning, stacklevel=2)
    if type(fun).__name__ == "MemoizeJac":  # SciPy's wrapper for jac=True knows nothing of draws
        fun, jac = fun.fun, True  # type: ignore[attr-defined]
    if sampler is None:
        raise InputError(
            "give a sampler, whose draws go to fun(x, draws); if fun(x) makes its own noise, "
            "use minimize_noisy"
        )
    options = check_options(
        x0,
        bounds=bounds,
        x_scale=x_scale,
        radius_rule=radius_rule,
        initial_radius=initial_radius,
        maxiter=maxiter,
        callback=callback,
    )
    try:
        problem = check_problem(
            fun,
            sampler,
            args,
            options,
            jac=jac,
            hess=hess,
            diff_step=diff_step,
            constraints=constraints,
            outer=outer,
            initial_samples=initial_samples,
            max_samples=max_samples,
            x_se_tol=x_se_tol,
            ftol=ftol,
            sample_rule=sample_rule,
            budget=budget,
            validation_samples=validation_samples,
            seed=seed,
            n_jobs=n_jobs,
            chunk_size=chunk_size,
            checkpoint=checkpoint,
            automatic_scaling=x_scale is None,
        )
    except Infeasible as error:
        return infeasible_result(error, work=0)
    return run(problem)
