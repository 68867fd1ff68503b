"""The public methods that every choice model has, written against `protocols.problem`."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.errors import FitWarning, InputError
from adaptive_rtr.likelihood.checkpoint import Checkpoint
from adaptive_rtr.likelihood.context import open_context
from adaptive_rtr.likelihood.options import check_settings, thread_count
from adaptive_rtr.likelihood.problem import MOST_DRAWS
from adaptive_rtr.likelihood.sample import DRAW_TYPES
from adaptive_rtr.likelihood.starts import MOST_STARTS

from .data.choices import ChoiceData, check_data
from .data.new_answers import with_answers
from .estimation.options import check_covariance
from .fitted import MixedLogitResults
from .output.class_table import class_table
from .protocols.problem import EstimationProblem
from .results.record import Training, make_record
from .results.validation import fold_table

#: The default cap on the draws for each person. A fit that would need more warns instead of
#: running for hours.
DEFAULT_MAX_DRAWS = 65536
#: The default limit on iterations. An identified model needs far fewer.
DEFAULT_MAXITER = 200
#: Values by name (a dict or a Series), or all of them in the order of `param_names`.
Values = Mapping[str, float] | Sequence[float] | np.ndarray


class BaseModel:
    """A choice model bound to data. A subclass only turns its options into the `problem`."""

    def __init__(self, data: ChoiceData, problem: EstimationProblem) -> None:
        self._data, self._problem = data, problem

    @property
    def param_names(self) -> list[str]:
        """The names of all parameters, fixed ones included, in the order of the estimates."""
        return list(self._problem.model.parameter_names)

    def fit(
        self,
        *,
        draws: int | str = "auto",
        sampling: str = "auto",
        sample_rule: str | Callable[..., Any] = "retrospective",
        accuracy: float = 0.05,
        max_draws: int = DEFAULT_MAX_DRAWS,
        start: Values | None = None,
        n_starts: int | None = None,
        maxiter: int = DEFAULT_MAXITER,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = True,
        checkpoint: str | PathLike[str] | None = None,
    ) -> MixedLogitResults:
        """Estimate the model by maximum simulated likelihood.

        Parameters
        ----------
        draws : int or "auto", default "auto"
            The number of draws for each person to end on. "auto" stops at the `accuracy` asked for.
        sampling : str, default "auto"
            The kind of draws. "auto" chooses for each person between Sobol points with and without
            importance sampling. The others are "importance", "sobol", "halton", "mlhs" and
            "pseudo".
        sample_rule : str or callable, default "retrospective"
            How the number of draws changes between iterations. "fixed" uses the final number
            throughout. A function takes an `adaptive_rtr.SampleState`, and returns the next number.
        accuracy : float, default 0.05
            The target for each estimate's simulation error and bias, as a share of its standard
            error.
        max_draws : int, default 65536
            The cap on `draws="auto"`.
        start : dict, Series or sequence of float, optional
            Start values for some parameters by name, or for all of them in the order of
            `param_names`. None are needed.
        n_starts : int, optional
            How many starting points to try, in parallel. By default one or, with latent classes,
            as many cheap ones as it takes to reach the best optimum twice.
        maxiter : int, default 200
            The limit on iterations.
        cov_type : {"hessian", "robust", "bhhh", "cluster"}, optional
            The estimator of the covariance: the inverse Hessian, the sandwich estimator, the outer
            product of people's scores, or the sandwich estimator over clusters of people. The
            default is "robust" if the data have weights, and otherwise "hessian".
        cov_kwds : dict, optional
            `groups` names the column of clusters. `use_correction` multiplies a sandwich by
            G / (G − 1), for G clusters or people; it is on for clusters, and off otherwise.
        seed : int, default 0
            Sets the draws.
        n_jobs : int, optional
            The number of threads; all cores by default. Under joblib's Dask backend, the work runs
            on the cluster. The result does not depend on it.
        progress : bool, default True
            Whether a long run shows its progress in a terminal or a notebook.
        checkpoint : str or path, optional
            A file that keeps the fit's state. The same call resumes from it.

        Returns
        -------
        MixedLogitResults
            The estimates (`params`, `bse`, `summary()`), their simulation error, whether the fit
            `converged`, and methods for forecasts and for analyses of tastes.

        Raises
        ------
        InputError
            If an option is invalid, the data have no choices, or the data cannot identify a
            coefficient, as when columns are collinear or predict the choices perfectly.

        Warns
        -----
        FitWarning
            For anything that needs attention, such as a fit that did not converge or missed its
            accuracy. The result's `warnings` keeps the texts.
        """
        problem = self._problem
        grouping = check_data(self._data, needs_choices="a fit")
        covariance = check_covariance(cov_type, cov_kwds, grouping)
        settings = check_settings(
            draws=draws,
            sampling=sampling,
            sample_rule=sample_rule,
            accuracy=accuracy,
            max_draws=max_draws,
            maxiter=maxiter,
            seed=seed,
            n_jobs=n_jobs,
            default_maxiter=DEFAULT_MAXITER,
            checkpoint=checkpoint,
        )
        start_values, n_starts = problem.start_values(start), _check_starts(n_starts)
        checkpoint_file = None
        if checkpoint is not None:
            starts = {"start": sorted(start_values.items()), "n_starts": n_starts}
            checkpoint_file = Checkpoint(checkpoint, settings, problem.identity | starts)

        for text in self._data_warnings:  # before the fit, which they may well cause to fail
            warnings.warn(text, FitWarning, stacklevel=2)
        with open_context(n_jobs, progress, checkpoint_file, shared=[]) as context:
            outcomes = problem.estimate(settings, start_values, n_starts, context)

        training = Training(self._data, problem, outcomes[0].run.point, settings)
        names = self.param_names
        options = settings.iterate_settings | {
            "draws": settings.draws or "auto",
            "maxiter": settings.maxiter,
            "n_starts": n_starts,
            "start": {names[position]: value for position, value in start_values.items()},
            "cov_type": covariance.kind,
            "cov_kwds": dict(cov_kwds or {}),
        }
        record = make_record(training, outcomes, covariance, options)
        for text in record.warnings:
            warnings.warn(text, FitWarning, stacklevel=2)
        record = replace(record, warnings=self._data_warnings + record.warnings)
        tastes = problem.tastes(record.params, "the sample's people")
        return MixedLogitResults(problem.model, tastes, record, training)

    def loglike(
        self,
        params: Values,
        *,
        draws: int = 4096,
        sampling: str = "auto",
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> float:
        """Return the simulated log-likelihood at given parameters.

        Parameters
        ----------
        params : dict, Series or sequence of float
            The parameters by name, or all of them in the order of `param_names`. By name, fixed
            ones may be left out. A negative standard deviation is used as given.
        draws : int, default 4096
            The number of draws for each person.
        sampling : str, default "auto"
            The kind of draws: "auto", "importance", "sobol", "halton", "mlhs" or "pseudo".
        seed : int, default 0
            Sets the draws.
        n_jobs : int, optional
            The number of threads; all cores by default.

        Returns
        -------
        float
            The sum over people, times their weights if the data have any.
        """
        check_data(self._data, needs_choices="the likelihood")
        return self._problem.loglike(
            self._problem.parameter_vector(params),
            checks.whole("draws", draws, 1, MOST_DRAWS),
            checks.one_of("sampling", sampling, DRAW_TYPES),
            checks.seed(seed),
            thread_count(n_jobs),
        )

    def cross_validate(
        self,
        folds: int = 5,
        *,
        draws: int | str = "auto",
        accuracy: float = 0.05,
        n_starts: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Split the people into folds, fit without each fold in turn, and score that fold.

        Parameters
        ----------
        folds : int, default 5
            The number of folds.
        draws : int or "auto", default "auto"
            The number of draws for each person to end on. "auto" stops at the `accuracy` asked for.
        accuracy : float, default 0.05
            The target for each estimate's simulation error and bias, as a share of its standard
            error.
        n_starts : int, optional
            How many starting points to try, in parallel. By default one or, with latent classes,
            as many cheap ones as it takes to reach the best optimum twice.
        seed : int, default 0
            Sets the folds and the draws. With one seed, models of the same people get the same
            folds.
        n_jobs : int, optional
            The number of threads; all cores by default. Under joblib's Dask backend, the work runs
            on the cluster. The result does not depend on it.
        progress : bool, default True
            Whether a long run shows its progress in a terminal or a notebook.

        Returns
        -------
        DataFrame
            A row for each fold. `people` and `situations` count what was held out, and `llf` is
            its log-likelihood. `hit_rate` is how often the likeliest alternative was chosen,
            without conditioning on the person's other choices. `converged` and `params`, a Series
            of estimates, describe the fit to the other folds.

        Warns
        -----
        FitWarning
            For each fold whose fit did not converge.
        """
        grouping = check_data(self._data, needs_choices="a fit")
        count = checks.whole("folds", folds, 2, int(np.count_nonzero(self._data._weights)))
        settings = check_settings(
            draws=draws,
            sampling="auto",
            sample_rule="retrospective",
            accuracy=accuracy,
            max_draws=DEFAULT_MAX_DRAWS,
            maxiter=DEFAULT_MAXITER,
            seed=seed,
            n_jobs=n_jobs,
            default_maxiter=DEFAULT_MAXITER,
        )
        found = self._problem.cross_validate(
            grouping, settings, count, _check_starts(n_starts), n_jobs, progress
        )
        for number, fold in enumerate(found, start=1):
            if fold.fit.failure:
                text = f"fold {number} of {count} failed: {fold.fit.failure}"
                warnings.warn(text, FitWarning, stacklevel=2)
        return fold_table(found, self._data, self.param_names)

    def simulate(self, params: Values, *, seed: int = 0) -> ChoiceData:
        """Return the model's data with answers drawn from the model. The data need have none.

        Parameters
        ----------
        params : dict, Series or sequence of float
            The parameters by name, or all of them in the order of `param_names`. By name, fixed
            ones may be left out. A negative standard deviation is used as given.
        seed : int, default 0
            Sets each person's class and tastes, and the errors of their choices.

        Returns
        -------
        ChoiceData
            The same table with new answers of the same kind. Ties keep their places, counts their
            totals, and an allocation goes whole to one alternative, since it counts as one choice.
            Data without answers get a column named `choice`. Any indicators are drawn too, for the
            people who have an answer.
        """
        vector, seed = self._problem.parameter_vector(params), checks.seed(seed)
        return with_answers(self._data, *self._problem.simulate(self._data._grouping, vector, seed))

    def compare_classes(self, **options: Any) -> pd.DataFrame:
        """Fit the model with one latent class, two, and so on up to its own number.

        Parameters
        ----------
        **options
            Passed to each `fit`. A `checkpoint` of "run.json" stands for "run.1.json",
            "run.2.json" and so on.

        Returns
        -------
        DataFrame
            A row for each number of classes, with the columns `llf`, `parameters`, `aic` and `bic`;
            `entropy`, which is 1 if people's choices reveal their classes with certainty, and 0 if
            they say nothing; `smallest_share`, that of the smallest class; `converged`; and `fit`,
            the `MixedLogitResults`.

        Raises
        ------
        InputError
            If the model has no latent classes.
        """
        problems = self._problem.by_number_of_classes()
        if len(problems) < 2:
            raise InputError("compare_classes needs a model with classes, of 2 or more")
        fits, path = [], options.get("checkpoint")
        for count, problem in enumerate(problems, start=1):
            model = copy.copy(self)
            model._problem = problem
            if isinstance(path, str | PathLike) and Path(path).name:
                options["checkpoint"] = Path(path).with_suffix(f".{count}{Path(path).suffix}")
            fits.append(model.fit(**options))
        return class_table(fits)

    @cached_property
    def _data_warnings(self) -> list[str]:
        grouping, model = self._data._grouping, self._problem.model
        found = self._data._data_warnings + model.data_warnings(grouping)
        is_one_person = grouping.roles.counts is not None and grouping.roles.person is None
        if is_one_person and model.individual_names and grouping.n_choices > len(grouping.people):
            found.append(
                "no person column is named, so all the choices counted in a situation are taken as "
                "one person's, with the same tastes. If they were, name the situation as person "
                "too. If not, give each chosen alternative its own situation, weighted by its count"
            )
        return found


def _check_starts(n_starts: Any) -> int | None:
    return None if n_starts is None else checks.whole("n_starts", n_starts, 1, MOST_STARTS)
