"""`ParameterEstimates`: the estimates of any fit, with their errors, intervals and tests."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .derived import derived_table
from .inference import Hypotheses, intervals, with_percentiles, with_z_tests
from .record import ParameterRecord


class ParameterEstimates(ABC):
    """Named estimates that are about normal, by maximum likelihood or by moments."""

    _record: ParameterRecord

    @abstractmethod
    def summary(self) -> Any: ...

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def converged(self) -> bool:
        """Whether an optimum was found, to the accuracy asked for."""
        return self._record.converged

    @property
    def warnings(self) -> list[str]:
        """A list with the text of each `FitWarning`."""
        return self._record.warnings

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

    def _intervals(self, alpha: float) -> pd.DataFrame:
        table = intervals(self.params, self.bse, alpha, self.params.index)
        return with_percentiles(table, self._record.usable_replicates, alpha)

    def _hypotheses(self, stated: Any) -> Hypotheses:
        return Hypotheses(stated, self.params, self._record.covariance, self._record.on_bound)

    def _by_name(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._record.names, copy=True)
