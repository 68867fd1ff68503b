"""The options of a fit, checked before any work is done."""

from typing import Any

import joblib
import numpy as np

from adaptive_rtr.likelihood.bounds import Bounds
from adaptive_rtr.likelihood.covariance import COVARIANCES, Covariance
from adaptive_rtr.likelihood.problem import MOST_DRAWS, Settings
from adaptive_rtr.likelihood.sample import KINDS

from ..data.grouping import Grouping
from ..errors import InputError, check_choice, check_count, check_number, check_table, show
from ..spec.specification import Specification
from .structure import within_range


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
) -> Settings:
    check_choice("sampling", sampling, KINDS)
    if not callable(sample_rule):
        check_choice("sample_rule", sample_rule, ("retrospective", "fixed"))
    automatic = isinstance(draws, str) and draws == "auto"
    if automatic and KINDS[sampling].needs_count:
        raise InputError(
            f"{sampling} points depend on how many there are; give draws a number, "
            'or use sampling="auto"'
        )
    return Settings(
        None if automatic else check_count('draws, if not "auto",', draws, 2, MOST_DRAWS),
        sampling,
        sample_rule,
        check_number("accuracy", accuracy, above=0),
        check_count("max_draws", max_draws, 2, MOST_DRAWS),
        check_count("maxiter", maxiter, 1),
        check_count("seed", seed, 0),
        thread_count(n_jobs),
    )


def thread_count(n_jobs: Any) -> int:
    """All cores by default. Negative numbers count back from that, as in joblib."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -1024, 1024) == 0:
        raise InputError("n_jobs cannot be 0; give a number of threads, or leave it out for all")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(joblib.cpu_count() + 1 + (n_jobs or -1), 1)


def check_bounds(specification: Specification, fixed: Any, bounds: Any) -> Bounds:
    lower, upper = np.outer([-np.inf, np.inf], np.ones(len(specification.names)))
    for name, pair in check_table("bounds", bounds, '{"price": (None, 0)}').items():
        places, what = specification.positions(name, "in bounds"), f"bounds[{show(name)}]"
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(f"{what} must be a pair (lower, upper), not {show(pair)}")
        for ends, value, open_end in zip((lower, upper), pair, (-np.inf, np.inf), strict=True):
            if value is not None and value != open_end:
                ends[places] = check_number(what, value)
        if (lower[places] > upper[places]).any():
            raise InputError(f"{what} has its lower end above its upper one; swap them")
    for place, value in specification.by_position(fixed, "fixed").items():
        if not lower[place] <= value <= upper[place]:
            name = show(specification.names[place])
            raise InputError(f"{name} is fixed outside its bounds; remove one of the two")
        lower[place] = upper[place] = value
    return within_range(specification, Bounds(lower, upper))


def check_covariance(cov_type: Any, cov_kwds: Any, grouping: Grouping) -> Covariance:
    if cov_type is None:
        cov_type = "hessian" if grouping.roles.weight is None else "robust"
    check_choice("cov_type", cov_type, COVARIANCES)
    if cov_type != "hessian" and len(grouping.people) < 2:
        raise InputError(f'cov_type="{cov_type}" compares people, and there is one; use "hessian"')
    options = check_table("cov_kwds", cov_kwds, '{"groups": "region"}')
    known = {"robust": ["use_correction"], "cluster": ["groups", "use_correction"]}
    for key in options:
        check_choice("key", key, known.get(cov_type, []), f'in cov_kwds for "{cov_type}"')
    clusters = _clusters(options.get("groups"), grouping) if cov_type == "cluster" else None
    return Covariance(cov_type, clusters, bool(options.get("use_correction", clusters is not None)))


def _clusters(name: Any, grouping: Grouping) -> np.ndarray:
    if not isinstance(name, str | int):
        raise InputError('cov_type="cluster" needs a column\'s name: cov_kwds={"groups": "region"}')
    codes, values = grouping.table.codes(name, "given as groups")
    if len(values) < 2:
        raise InputError(f"column {show(name)} makes a single cluster; two or more are needed")
    return grouping.per_person(codes, f"cluster {show(name)}", "each must lie in one cluster")
