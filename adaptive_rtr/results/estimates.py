"""`Estimates`: the part of a result that every fit has, under the names that statsmodels uses."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .. import checks
from ..errors import FitWarning, InputError
from .derived import derived_table
from .inference import Hypotheses, intervals, with_percentiles, with_z_tests
from .record import FitRecord
from .resampling import Resampling, with_bootstrap

#: More replicates than this is surely a slip.
MOST_REPLICATES = 100_000
#: A bootstrap of fewer groups or clusters gets a warning. With n of them, the variance of a mean is
#: too small by a share of 1/n, and is itself uncertain.
FEWEST_BOOTSTRAP_UNITS = 10


class Estimates(ABC):
    """The estimates of a maximum likelihood fit, with their errors and tests."""

    _record: FitRecord
    #: After a bootstrap, the record without it.
    _before_bootstrap: FitRecord | None

    @property
    @abstractmethod
    def nobs(self) -> int: ...

    @abstractmethod
    def summary(self) -> Any: ...

    @abstractmethod
    def _resampling(self) -> Resampling:
        """Return how to bootstrap the fit, or raise an error if it has no training data."""

    # What `lr_test` and `compare` ask of each kind of fit

    @abstractmethod
    def _has_other_data(self, other: Self) -> bool:
        """Whether a fit of this kind has other answers, or differs in a column that both read."""

    @property
    @abstractmethod
    def _is_weighted(self) -> bool: ...

    @property
    def _n_classes(self) -> int | None:
        """The number of latent classes, if the fit knows it."""
        return None

    @property
    @abstractmethod
    def _size_rows(self) -> dict[str, str]:
        """The rows of a comparison that only this kind of fit has."""

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<{type(self).__name__}: {self.df_model} parameters, llf {self.llf:.3f}, {state}>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def llf(self) -> float:
        """The simulated log-likelihood, not corrected for `llf_bias`."""
        return self._record.llf

    @property
    def llf_simulation_se(self) -> float:
        """The standard deviation of `llf` over samples of draws."""
        return self._record.llf_simulation_se

    @property
    def llf_bias(self) -> float:
        """The estimated simulation bias of `llf`, which is negative."""
        return self._record.llf_bias

    @property
    def converged(self) -> bool:
        """Whether a maximum was found, to the accuracy asked for."""
        return self._record.converged

    @property
    def warnings(self) -> list[str]:
        """A list with the text of each `FitWarning`."""
        return self._record.warnings

    @property
    def draws(self) -> int:
        """The final draws for each person or group: their mean, if automatic."""
        return self._record.draws

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind `bse`."""
        return self._record.cov_type

    @property
    def history(self) -> pd.DataFrame:
        """A DataFrame with a row for each iteration of the trust region.

        `fun` is minus the log-likelihood, with the weights scaled to a mean of one, and
        `gradient_norm` is its scaled gradient's length. `radius`, `step_length` and `accepted`
        describe the step, and `rho` and `rho_tilde` are its actual decrease over the one that the
        old and the new quadratic model give. `model_error` is the new model's relative error.
        `signal` is the squared Newton decrement, and `noise` the part of it that simulation error
        would explain. `n_samples` is the draws for each group, `reason` says why, and `work` is
        the draws used so far. If early steps take only some groups, `share_of_data` says so.
        """
        return self._record.history

    @property
    def optima(self) -> pd.DataFrame:
        """A DataFrame with a row for each local optimum that a start reached, best first.

        The columns are `llf`, the number of `starts` that ended there, `converged`, and then the
        parameters.
        """
        return self._record.optima

    @property
    def replicates(self) -> pd.DataFrame:
        """After `bootstrap`, a row of estimates for each replicate, or of NaN if it failed."""
        names = self._record.names
        values = self._record.replicates.reshape(-1, len(names))
        return pd.DataFrame(values, columns=names, copy=True).rename_axis("replicate")

    @property
    def params(self) -> pd.Series:
        """The estimates, as a Series by name."""
        return self._by_name(self._record.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors, without simulation error: zero if fixed, and NaN on a bound."""
        errors = np.sqrt(np.diag(self._record.covariance))
        return self._by_name(np.where(self._record.on_bound, np.nan, errors))

    @property
    def simulation_se(self) -> pd.Series:
        """Each estimate's standard deviation over samples of draws, for the same data."""
        return self._by_name(self._record.simulation_se)

    @property
    def simulation_bias(self) -> pd.Series:
        """Each estimate's bias from the finite number of draws. `params` is not corrected."""
        return self._by_name(self._record.simulation_bias)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; NaN if it is fixed or on a bound."""
        return self.params / self.bse.where(self.bse > 0)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`, from the normal distribution."""
        return 2 * ndtr(-self.tvalues.abs())

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance matrix of the estimates, of the kind `cov_type`.

        Returns
        -------
        DataFrame
            A row and a column for each parameter, with zeros for one that is fixed or on a bound.
        """
        names = self._record.names
        return pd.DataFrame(self._record.covariance, index=names, columns=names, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals: Wald intervals, or percentile intervals after `bootstrap`.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have a confidence of 1 − alpha.

        Returns
        -------
        DataFrame
            Lower ends in column 0 and upper ends in column 1, as in statsmodels.
        """
        table = self._intervals(alpha)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    def table(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates with their errors, tests and intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals have a confidence of 1 − alpha.

        Returns
        -------
        DataFrame
            A row for each parameter: `estimate`, its standard error `se`, the interval's `lower`
            and `upper` ends, `z` and `p` for the test that it is zero, and `simulation_se`.
        """
        table = with_z_tests(self._intervals(alpha))
        return table.assign(simulation_se=self.simulation_se).rename_axis("parameter")

    def delta_method(
        self, expressions: str | Mapping[str, str], *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Return functions of the estimates, with their standard errors by the delta method.

        Parameters
        ----------
        expressions : str or dict
            An expression in the parameters' names, like "60 * time / cost", or a dict of them by
            name. A name with other characters than letters, digits, dots and underscores goes in
            backticks. There are + − * / **, and functions such as exp, log, sqrt, abs, tanh, expit
            and normal_cdf. The text is parsed, and never run.
        alpha : float, default 0.05
            The intervals have a confidence of 1 − alpha.

        Returns
        -------
        DataFrame
            A row for each expression, with the columns of `table`. After `bootstrap`, the
            intervals are percentiles of the replicates. An expression has no standard error if it
            depends on a parameter that ended on a bound.

        Raises
        ------
        InputError
            If an expression cannot be read, names an unknown parameter, or is not finite.
        """
        return derived_table(self._record, expressions, alpha)

    def bootstrap(
        self, count: int = 200, *, seed: int = 0, n_jobs: int | None = None, progress: bool = True
    ) -> Self:
        """Return the same fit with standard errors and intervals from resampling.

        People or groups are resampled, or whole clusters of them if the errors are clustered.

        Parameters
        ----------
        count : int, default 200
            The number of replicates.
        seed : int, default 0
            Sets the resamples and their draws. The result does not depend on `n_jobs`.
        n_jobs : int, optional
            The number of threads; all cores by default. Under joblib's Dask backend, the
            replicates run on the cluster.
        progress : bool, default True
            Whether a long run shows its progress in a terminal or a notebook.

        Returns
        -------
        MixedLogitResults or LikelihoodResults
            A new fit. Its covariance is that of the replicates' estimates, which `replicates`
            holds, and its parameters have percentile intervals (Efron and Tibshirani 1993).

        Raises
        ------
        InputError
            If the fit has not converged or was loaded from a file, if there is only one person
            or group to resample, or if fewer than two replicates converge.

        Warns
        -----
        FitWarning
            If some replicates do not converge. They are left out, and are NaN in `replicates`. Also
            if so few units are resampled that the errors will be too small.
        """
        weights, clusters, noun, remedy, run = self._resampling()
        if not self.converged:
            raise InputError("a fit that has not converged cannot be resampled; see its warnings")
        count, seed = checks.whole("count", count, 2, MOST_REPLICATES), checks.seed(seed)
        counted, kind = np.flatnonzero(weights), noun if clusters is None else "clusters"
        units = len(counted if clusters is None else np.unique(clusters[counted]))
        if units < 2:
            raise InputError(
                f"the bootstrap resamples {kind}, and there is only one; use the fit's own errors, "
                f"or {remedy}"
            )
        before = self._before_bootstrap or self._record
        record = with_bootstrap(before, run(count, seed, n_jobs, progress))
        record = record.with_options({"bootstrap": count, "bootstrap seed": seed})
        if units < FEWEST_BOOTSTRAP_UNITS:
            text = f"the bootstrap resampled only {units} {kind}, so its errors may be too small"
            record = replace(record, warnings=[*record.warnings, text])
        for text in record.warnings[len(before.warnings) :]:
            warnings.warn(text, FitWarning, stacklevel=2)
        return replace(self, _record=record, _before_bootstrap=before)  # type: ignore[type-var]

    def t_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses one by one, against the normal distribution.

        Parameters
        ----------
        r_matrix : str or array_like
            Text with the parameters' names, like "bus = train, price = -1"; a matrix R with a
            column for each parameter, to test R × params = 0; or a pair (R, q), to test
            R × params = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `effect`, `sd`, `statistic` and `pvalue` for each hypothesis. It prints as a table.
        """
        return self._hypotheses(r_matrix).one_by_one()

    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses jointly, against the χ² distribution.

        Parameters
        ----------
        r_matrix : str or array_like
            Text with the parameters' names, like "bus = train, price = -1"; a matrix R with a
            column for each parameter, to test R × params = 0; or a pair (R, q), to test
            R × params = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `statistic`, `pvalue`, and the degrees of freedom `df_denom`.
        """
        return self._hypotheses(r_matrix).jointly()

    @property
    def df_model(self) -> int:
        """The number of parameters that are not fixed."""
        return int((~self._record.fixed).sum())

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 × `df_model` − 2 × `llf`."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, log(`nobs`) × `df_model` − 2 × `llf`."""
        return float(np.log(self.nobs)) * self.df_model - 2 * self.llf

    def _intervals(self, alpha: float) -> pd.DataFrame:
        table = intervals(self.params, self.bse, alpha, self.params.index)
        return with_percentiles(table, self.replicates.dropna().to_numpy(), alpha)

    def _hypotheses(self, stated: Any) -> Hypotheses:
        return Hypotheses(stated, self.params, self._record.covariance, self._record.on_bound)

    def _by_name(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._record.names, copy=True)
