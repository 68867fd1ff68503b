"""The options of a fit, checked before any work is done."""

import os
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np

from .. import checks
from ..core.bounds import Box
from ..errors import InputError, show
from .covariance import COVARIANCES, Covariance
from .problem import MOST_DRAWS, Settings
from .sample import DRAW_TYPES


def check_settings(
    *,
    draws: Any,
    sampling: Any,
    sample_rule: Any,
    accuracy: Any,
    max_draws: Any,
    maxiter: Any,
    seed: Any,
    n_jobs: Any,
    default_maxiter: int,
    checkpoint: Any = None,
) -> Settings:
    """Return the options of `fit_likelihood` and `MixedLogit.fit` that the engine reads."""
    checks.one_of("sampling", sampling, DRAW_TYPES)
    if not callable(sample_rule):
        checks.one_of("sample_rule", sample_rule, ("retrospective", "fixed"), "a function")
    automatic = isinstance(draws, str) and draws == "auto"
    if automatic and DRAW_TYPES[sampling].needs_count:
        raise InputError(
            f"{sampling} points depend on how many there are; give draws a number, "
            'or use sampling="auto"'
        )
    return Settings(
        None if automatic else checks.whole('draws, if not "auto",', draws, 2, MOST_DRAWS),
        sampling,
        sample_rule,
        checks.number("accuracy", accuracy, above=0),
        checks.whole("max_draws", max_draws, 2, MOST_DRAWS),
        checks.limit("maxiter", maxiter, default_maxiter),
        checks.seed(seed, checkpoint),
        thread_count(n_jobs),
    )


def thread_count(n_jobs: Any) -> int:
    """Return the number of threads that `n_jobs` stands for.

    The default is all cores, within any limit that joblib, Dask or the user has set the process.
    Negative numbers count back from that, as in joblib.
    """
    n_jobs = checks.jobs(n_jobs)
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    limits = [os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")]
    cores = min([joblib.cpu_count(), *(int(each) for each in limits if each.isdecimal())])
    return max(cores + 1 + (n_jobs or -1), 1)


def check_bounds(
    names: list[str], positions: Callable[[Any], Any], bounds: Any, fixed: dict[int, float]
) -> Box:
    """Return the bounds, which are given by name, with equal ones for the `fixed` parameters.

    `positions` returns the places that a name stands for, and `fixed` is by place.
    """
    lower, upper = np.outer([-np.inf, np.inf], np.ones(len(names)))
    for name, pair in checks.mapping("bounds", bounds, '{"price": (None, 0)}').items():
        places, what = positions(name), f"bounds[{show(name)}]"
        pair = pair.tolist() if isinstance(pair, np.ndarray) else pair
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{what} must be a pair (lower, upper), not {show(pair)}")
        for ends, value, open_end in zip((lower, upper), pair, (-np.inf, np.inf), strict=True):
            if value is not None and value != open_end:
                ends[places] = checks.number(what, value)
        if (lower[places] > upper[places]).any():
            raise InputError(f"{what} has its lower end above its upper one; swap them")
    for place, value in fixed.items():
        if not lower[place] <= value <= upper[place]:
            name = show(names[place])
            raise InputError(f"{name} is fixed outside its bounds; remove one of the two")
        lower[place] = upper[place] = value
    return Box(lower, upper)


def check_covariance(
    cov_type: Any, cov_kwds: Any, weighted: bool, groups: int, codes: Callable[[Any], np.ndarray]
) -> Covariance:
    """Return the covariance asked for. `codes` numbers a column's values, one for each group."""
    if cov_type is None:
        cov_type = "robust" if weighted else "hessian"
    checks.one_of("cov_type", cov_type, COVARIANCES)
    if cov_type != "hessian" and groups < 2:
        raise InputError(
            f'cov_type="{cov_type}" compares people or groups, and there is one; use "hessian"'
        )
    options = checks.mapping("cov_kwds", cov_kwds, '{"groups": "region"}')
    known = {"robust": ["use_correction"], "cluster": ["groups", "use_correction"]}
    for key in options:
        checks.known_name("key", key, known.get(cov_type, []), f'in cov_kwds for "{cov_type}"')
    clusters = _clusters(options.get("groups"), codes) if cov_type == "cluster" else None
    return Covariance(cov_type, clusters, bool(options.get("use_correction", clusters is not None)))


def _clusters(name: Any, codes: Callable[[Any], np.ndarray]) -> np.ndarray:
    if not isinstance(name, str | int):
        raise InputError('cov_type="cluster" needs a column\'s name: cov_kwds={"groups": "region"}')
    clusters = codes(name)
    if not np.ptp(clusters):
        raise InputError(f"column {show(name)} makes a single cluster; two or more are needed")
    return clusters


def check_parameters(start: Any, bounds: Any) -> tuple[list[str], np.ndarray, Box]:
    """Return the names in `start`, its values moved within the bounds, and those bounds."""
    given = checks.mapping("start", start, '{"const": 0, "sd": 1}')
    if not given:
        raise InputError('start must name each parameter, like {"const": 0, "sd": 1}')
    if others := [name for name in given if not isinstance(name, str)]:
        raise InputError(f"the names in start must be text, not {show(others[0])}")
    names = list(given)
    values = np.array([checks.number(f"start[{show(k)}]", v) for k, v in given.items()])

    def position(name: Any) -> int:
        return names.index(checks.known_name("parameter", name, names, "in bounds"))

    box = check_bounds(names, position, bounds, {})
    return names, box.project(values), box
