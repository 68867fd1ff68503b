"""`Estimates`: what every fit by maximum likelihood has, under the names that statsmodels uses."""

import warnings
from abc import abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from .. import checks
from ..errors import FitWarning, InputError
from .parameters import ParameterEstimates
from .record import FitRecord
from .resampling import Resampling, with_bootstrap

#: More replicates than this is surely a slip.
MOST_REPLICATES = 100_000
#: A bootstrap of fewer groups or clusters gets a warning. With n of them, the variance of a mean is
#: too small by a share of 1/n, and is itself uncertain.
FEWEST_BOOTSTRAP_UNITS = 10


class Estimates(ParameterEstimates):
    """The estimates of a maximum likelihood fit, with their errors and tests."""

    _record: FitRecord
    #: After a bootstrap, the record without it.
    _before_bootstrap: FitRecord | None

    @property
    @abstractmethod
    def nobs(self) -> int: ...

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
    def simulation_bias(self) -> pd.Series:
        """Each estimate's bias from the finite number of draws. `params` is not corrected."""
        return self._by_name(self._record.simulation_bias)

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

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 × `df_model` − 2 × `llf`."""
        return 2 * self.df_model - 2 * self.llf

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, log(`nobs`) × `df_model` − 2 × `llf`."""
        return float(np.log(self.nobs)) * self.df_model - 2 * self.llf
