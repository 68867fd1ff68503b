"""`fit_likelihood`: maximum likelihood, simulated or exact, for a model written in NumPy."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from .. import checks
from ..core.blas import serial_blas
from ..errors import FitWarning
from ..likelihood.options import check_covariance, check_settings
from ..likelihood.starts import MOST_STARTS
from .estimation import estimate
from .problem import Problem
from .record import LikelihoodRecord
from .result import LikelihoodResults
from .training import Training

#: The default limit on iterations. Steps by the scores' outer product are many and cheap.
DEFAULT_MAXITER = 500


def fit_likelihood(
    loglike: Callable[..., Any],
    start: Mapping[str, float],
    table: Any,
    *,
    groups: Any = None,
    dimensions: int | Sequence[int] = 0,
    score: Callable[..., Any] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    weights: Any = None,
    n_starts: int = 1,
    draws: int | str = "auto",
    sampling: str = "auto",
    accuracy: float = 0.05,
    max_draws: int = 65536,
    maxiter: int | None = DEFAULT_MAXITER,
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    seed: Any = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    checkpoint: str | PathLike[str] | None = None,
) -> LikelihoodResults:
    """Estimate a model that is written in NumPy, by maximum likelihood or its simulated form.

    The rows of a group share a vector `z` of latent standard normals. The group's likelihood is
    the mean over `z` of the product of its rows' likelihoods. That mean is simulated, and draws are
    added until the simulation error is small beside the standard errors.

    The function is called once with symbolic arguments. That trace is differentiated exactly, and
    run as compiled code. A function that cannot be traced is differentiated by finite differences,
    and a note says why.

    Parameters
    ----------
    loglike : callable
        `loglike(params, rows, z)` returns each row's log-likelihood for each draw, with shape
        (n, draws). `params[name]` is a float, `rows[column]` has shape (n, 1), and `z` has shape
        (dimensions, n, draws). It gets some of the rows at a time, and from several threads at
        once, so a row's value must not depend on the other rows.
    start : dict
        A start value for each parameter, by name. It also sets the order of the results.
    table : DataFrame or dict
        The data: a pandas or polars frame, or a dict of columns.
    groups : str, array_like or list of two, optional
        A column, or a value for each row. Rows with equal values share their `z`. By default each
        row is a group of its own. Two of these, like ["school", "pupil"], make two levels. The
        inner labels may restart in each outer group, and None makes each row an inner group.
    dimensions : int or list of two, default 0
        The number of latent normals. With none, the likelihood is exact and takes no draws. With
        two levels, give a number for each; `z` then has the outer level's latents first.
    score : callable, optional
        It takes the arguments of `loglike`, and returns a dict with the derivative of those values
        in each parameter. It is checked at the start, and used only if `loglike` cannot be traced
        and there is one level.
    bounds : dict, optional
        A pair (lower, upper) for some parameters, with None for an open end. Equal ends hold a
        parameter fixed.
    weights : str or array_like, optional
        A column, or a value for each row, with the weight of the row's (outer) group.
    n_starts : int, default 1
        The number of starts: `start`, and random ones around it. The best optimum is returned, and
        its `optima` lists them all.
    draws : int or "auto", default "auto"
        The number of draws for each group to end on. "auto" stops at the `accuracy` asked for.
    sampling : {"auto", "importance", "sobol", "halton", "mlhs", "pseudo"}, default "auto"
        The type of draws. "auto" takes scrambled Sobol points, with importance sampling for the
        groups that gain from it, and "importance" does so for all groups. The others use no
        importance sampling. "halton" and "mlhs" need a number of `draws`.
    accuracy : float, default 0.05
        The tolerance on each estimate's simulation error and bias, as a share of its standard
        error.
    max_draws : int, default 65536
        The most draws that "auto" may take for each group, on average.
    maxiter : int, default 500
        The most iterations of the trust region.
    cov_type : {"hessian", "robust", "bhhh", "cluster"}, optional
        The kind of standard errors. The default is "hessian", or "robust" with weights.
    cov_kwds : dict, optional
        "groups" names the column of clusters. "use_correction" multiplies a sandwich by
        G / (G − 1), for G groups or clusters; by default it is on for clusters only.
    seed : int, numpy.random.Generator or None, default 0
        It sets the draws. The result does not depend on `n_jobs`.
    n_jobs : int, optional
        The number of threads; all cores by default. Under joblib's Dask backend, the cluster does
        the work.
    progress : bool, default True
        Whether a long fit shows a progress line, in a terminal or a notebook.
    checkpoint : str or path, optional
        A file that keeps the fit's state. The same call resumes from it.

    Returns
    -------
    LikelihoodResults
        The estimates `params`, their standard errors `bse` and simulation errors `simulation_se`,
        the log-likelihood `llf`, `converged`, `derivatives`, `summary()`, tests, and each group's
        latents.

    Raises
    ------
    InputError
        If an argument cannot be used, or `loglike` fails or is not finite where the fit stands.

    Warns
    -----
    FitWarning
        For anything that needs attention, such as a parameter that the data do not identify.

    References
    ----------
    Train, K. (2009). Discrete Choice Methods with Simulation, 2nd edition, chapter 10.

    Examples
    --------
    A Poisson regression with a random intercept, on 300 simulated people with 5 counts each:

    >>> import numpy as np
    >>> import adaptive_rtr as ar
    >>> rng = np.random.default_rng(0)
    >>> person, x = np.repeat(np.arange(300), 5), rng.normal(size=1500)
    >>> y = rng.poisson(np.exp(1 + 0.5 * x + 0.7 * rng.normal(size=300)[person]))
    >>> def loglike(params, rows, z):
    ...     log_rate = params["const"] + params["slope"] * rows["x"] + params["sd"] * z[0]
    ...     return rows["y"] * log_rate - np.exp(log_rate)
    >>> table = {"person": person, "x": x, "y": y}
    >>> start = {"const": 0, "slope": 0, "sd": 1}
    >>> fit = ar.fit_likelihood(loglike, start, table, groups="person", dimensions=1)
    >>> fit.converged, fit.params.round(1).to_dict()
    (True, {'const': 1.0, 'slope': 0.5, 'sd': 0.7})
    """
    problem = Problem.checked(
        loglike,
        start,
        table,
        groups=groups,
        dimensions=dimensions,
        score=score,
        bounds=bounds,
        weights=weights,
    )
    settings = check_settings(
        draws=draws,
        sampling=sampling,
        sample_rule="retrospective",
        accuracy=accuracy,
        max_draws=max_draws,
        maxiter=maxiter,
        seed=seed,
        n_jobs=n_jobs,
        default_maxiter=DEFAULT_MAXITER,
        checkpoint=checkpoint,
    )
    covariance = check_covariance(
        cov_type, cov_kwds, weights is not None, len(problem.weights), problem.table.clusters
    )
    n_starts = checks.whole("n_starts", 1 if n_starts is None else n_starts, 1, MOST_STARTS)
    with serial_blas(), np.errstate(all="ignore"):
        estimation = estimate(problem, settings, n_starts, n_jobs, progress, checkpoint)
    record = LikelihoodRecord.of_estimation(estimation, problem, settings, covariance)
    for text in record.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    return LikelihoodResults(record, Training(problem, estimation, settings, covariance.clusters))
