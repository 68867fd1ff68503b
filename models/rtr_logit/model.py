"""`MixedLogit`: a specification, bound to data."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from adaptive_rtr.likelihood.passes import sums
from adaptive_rtr.likelihood.problem import MOST_DRAWS
from adaptive_rtr.likelihood.sample import KINDS, new_sample
from adaptive_rtr.likelihood.threads import Threads, serial_blas

from . import limits
from .data.choices import ChoiceData, check_data
from .errors import FitWarning, InputError, check_choice, check_count, listing
from .estimation.estimate import estimate
from .estimation.options import check_bounds, check_covariance, check_settings, thread_count
from .estimation.problem import Problem, kernel_for
from .fitted import MixedLogitResults
from .kernel.forecast import simulate_choices
from .results.record import Training, make_record
from .spec.design import build_design
from .spec.specification import Specification

#: Values by name (a dict or a Series), or all of them in the order of `param_names`.
Values = Mapping[str, float] | Sequence[float] | np.ndarray


class MixedLogit:
    """A logit model whose coefficients may vary over people. With none random, it is multinomial.

    Args:
        formula: The terms of the utility, like `"price + C(alt) + income:C(alt)"`.
        data: The choices.
        random: A distribution for each random coefficient, or for a whole category: `normal`,
            `lognormal`, `negative_lognormal`, `censored_normal`, `uniform`, `triangular` or
            `zero_bounded_triangular`.
        correlated: True for all coefficients that come from a normal, or a list of them.
        wtp: A price column. Utility is then scale × (formula − price), so that coefficients are
            in money. `random` may name `"scale"`.
        mean_shifts: For a coefficient, a formula of people's characteristics that shift its mean.
        error_components: For a name, the alternatives that share a normal error of mean zero.
        fixed: Parameters to hold at given values.
        bounds: A pair (lower, upper) for some parameters, with None for an open end.
    """

    def __init__(
        self,
        formula: str,
        data: ChoiceData,
        *,
        random: Mapping[str, str] | None = None,
        correlated: bool | Iterable[str] = False,
        wtp: str | None = None,
        mean_shifts: Mapping[str, str] | None = None,
        error_components: Mapping[str, Sequence[Any]] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> None:
        grouping = check_data(data)
        specification = Specification.learn(
            formula,
            grouping,
            random=random,
            correlated=correlated,
            wtp=wtp,
            mean_shifts=mean_shifts,
            error_components=error_components,
        )
        checked = check_bounds(specification, fixed, bounds)
        self._data = data
        self._problem = Problem(
            specification, build_design(specification, grouping), data._weights, checked
        )

    @property
    def param_names(self) -> list[str]:
        return list(self._problem.specification.names)

    def fit(
        self,
        *,
        draws: int | str = "auto",
        sampling: str = "auto",
        sample_rule: str | Callable[..., Any] = "retrospective",
        accuracy: float = 0.05,
        max_draws: int = 65536,
        start: Values | None = None,
        n_starts: int = 1,
        maxiter: int = 200,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> MixedLogitResults:
        """Maximize the simulated likelihood. Anything that needs attention is a `FitWarning`.

        Args:
            draws: The number for each person to end on. `"auto"` stops at the `accuracy` asked.
            sampling: `"auto"` takes importance sampling or plain Sobol points for each person.
                Or `"importance"`, `"sobol"`, `"halton"`, `"mlhs"` or `"pseudo"`.
            sample_rule: How the sample grows on the way; `"fixed"` uses the last one throughout.
            accuracy: Each estimate's simulation error and bias, as a share of its standard error.
            max_draws: The cap on `"auto"`.
            start: Start values for some or all parameters. None are needed.
            n_starts: How many starts to try, in parallel. See the result's `optima`.
            maxiter: The limit on iterations.
            cov_type: `"hessian"`, `"robust"` (the default with weights), `"bhhh"` or `"cluster"`.
            cov_kwds: `groups` names the column of clusters. `use_correction` multiplies a
                sandwich by G / (G − 1); it is on for clusters, and off otherwise.
            seed: Sets the draws. The result does not depend on `n_jobs`.
            n_jobs: Threads; all cores by default.
            progress: Whether a long fit shows its progress in a terminal or a notebook.
        """
        problem = self._problem
        covariance = check_covariance(
            cov_type, cov_kwds, check_data(self._data, needs_choices="a fit")
        )
        settings = check_settings(
            draws=draws,
            sampling=sampling,
            sample_rule=sample_rule,
            accuracy=accuracy,
            max_draws=max_draws,
            maxiter=maxiter,
            seed=seed,
            n_jobs=n_jobs,
        )
        given = problem.specification.by_position(start, "start")
        n_starts = check_count("n_starts", n_starts, 1, limits.STARTS)

        for text in self._doubts:  # before the fit, which they may well cause to fail
            warnings.warn(text, FitWarning, stacklevel=2)
        outcomes = estimate(problem, settings, given, n_starts, progress)
        training = Training(self._data, problem, outcomes[0].run.point)
        record = make_record(training, outcomes, settings, covariance)
        for text in record.warnings:
            warnings.warn(text, FitWarning, stacklevel=2)
        record = replace(record, warnings=self._doubts + record.warnings)
        return MixedLogitResults(problem.specification, record, training)

    def loglike(
        self,
        params: Values,
        *,
        draws: int = 4096,
        sampling: str = "auto",
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> float:
        """The simulated log-likelihood. Spreads keep their signs; fixed ones may be left out."""
        check_data(self._data, needs_choices="the likelihood")
        problem, parameters = self._problem, self._complete(params)
        kind = KINDS[check_choice("sampling", sampling, KINDS)]
        draws = check_count("draws", draws, 1, MOST_DRAWS)
        seeds = np.random.default_rng(check_count("seed", seed, 0))
        kernel = kernel_for(problem.design, problem.specification.mixing)
        threads, counts = Threads(thread_count(n_jobs)), np.full(len(problem.weights), draws)
        with serial_blas():
            sample = new_sample(kernel, kind, parameters, draws, seeds, threads)
            return float(problem.weights @ sums(sample, parameters, counts, threads, 0).loglike)

    def simulate(self, params: Values, *, seed: int = 0) -> ChoiceData:
        """The model's data, with choices drawn from the model. The data need have none."""
        problem = self._problem
        chosen = simulate_choices(
            problem.specification.mixing,
            problem.design,
            self._complete(params),
            check_count("seed", seed, 0),
        )
        return self._data._with_choices(chosen)

    @cached_property
    def _doubts(self) -> list[str]:
        return self._data._doubts + self._problem.specification.doubts(self._data._grouping)

    def _complete(self, params: Values) -> np.ndarray:
        specification, bounds = self._problem.specification, self._problem.bounds
        parameters = np.where(bounds.free, np.nan, bounds.lower)
        given = specification.by_position(params, "params")
        parameters[list(given)] = list(given.values())
        if np.isnan(parameters).any():
            missing = np.array(specification.names, dtype=object)[np.isnan(parameters)]
            raise InputError(f"params has no value for {listing(missing)}; give every parameter")
        return parameters
