"""Comparisons of fits: the likelihood-ratio test, and tables of several fits."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from ..errors import FitWarning, InputError
from ..tables.formats import number
from .estimates import Estimates

#: The p-value is averaged over this many quantiles of the simulation error. With fewer, a small
#: p-value would miss the error's tails.
ERROR_QUANTILES = 20_000
#: The statistic of nested models is not negative, apart from this much for the fits' convergence
#: and this many simulation errors.
NEGATIVE_TOLERANCE = 0.1
NEGATIVE_ERRORS = 4.0


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """The result of `lr_test`.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood, after removing each fit's simulation bias.
    df : int
        The number of restrictions.
    simulation_se : float
        The standard deviation that the two fits' draws add to the statistic.
    pvalue : float
        From the χ² distribution plus a normal error with that standard deviation.
    """

    statistic: float
    df: int
    simulation_se: float
    pvalue: float


def lr_test(restricted: Estimates, full: Estimates) -> LikelihoodRatioTest:
    """Test a model against a larger one that contains it, by the likelihood ratio.

    The test allows for the simulation error of both log-likelihoods. It is conservative for
    standard deviations, since zero is on the boundary of their range.

    Parameters
    ----------
    restricted : MixedLogitResults or LikelihoodResults
        The fit of the smaller model.
    full : MixedLogitResults or LikelihoodResults
        The fit of the larger model, to the same data.

    Returns
    -------
    LikelihoodRatioTest
        With the attributes `statistic`, twice the gain in log-likelihood after removing each fit's
        simulation bias; `df`, the number of restrictions; `simulation_se`, the standard deviation
        that the draws add to the statistic; and `pvalue`, from χ² plus that error.

    Raises
    ------
    InputError
        If a fit has not converged, the data differ or have weights, the numbers of latent classes
        differ, or `full` has no more parameters than `restricted`.

    Warns
    -----
    FitWarning
        If `full` fits clearly worse than `restricted`, which nested models cannot.

    Examples
    --------
    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, MixedLogit, lr_test
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> restricted = MixedLogit("C(mode) + gc", data).fit()
    >>> full = MixedLogit("C(mode) + gc + ttme", data).fit()
    >>> test = lr_test(restricted, full)
    >>> print(round(test.statistic, 1), test.df, test.pvalue < 0.001)
    139.8 1 True
    """
    _check_fits([restricted, full])
    if restricted.nobs != full.nobs or (
        type(restricted) is type(full) and full._has_other_data(restricted)
    ):
        raise InputError(
            "the two fits are of different data or weights: their sizes, their answers or a column "
            "that both read differ. Fit both models to the same rows"
        )
    df = full.df_model - restricted.df_model
    if df <= 0:
        raise InputError(
            f"the restricted fit has {restricted.df_model} parameters and the full one "
            f"{full.df_model}; give the smaller model first"
        )
    if not (restricted.converged and full.converged):
        raise InputError("a fit that has not converged cannot be tested; see its warnings")
    if len({restricted._n_classes, full._n_classes} - {None}) > 1:
        raise InputError(
            "the ratio for a number of classes is not chi-squared; use compare_classes"
        )
    if restricted._is_weighted or full._is_weighted:
        raise InputError("with weights the ratio is not chi-squared; use wald_test on the full fit")
    statistic = 2 * ((full.llf - full.llf_bias) - (restricted.llf - restricted.llf_bias))
    simulation_se = 2 * float(np.hypot(full.llf_simulation_se, restricted.llf_simulation_se))
    if statistic < -(NEGATIVE_TOLERANCE + NEGATIVE_ERRORS * simulation_se):
        warnings.warn(
            f"the larger model's log-likelihood is lower by {-statistic / 2:.3g}, so it does not "
            "contain the smaller one, has other data, or is at a local optimum; the test is void",
            FitWarning,
            stacklevel=2,
        )
    errors = simulation_se * ndtri((np.arange(ERROR_QUANTILES) + 0.5) / ERROR_QUANTILES)
    pvalue = float(chdtrc(df, np.maximum(statistic - errors, 0)).mean())
    return LikelihoodRatioTest(statistic, df, simulation_se, pvalue)


def _check_fits(fits: Iterable[Any]) -> None:
    for fit in fits:
        if not isinstance(fit, Estimates):
            raise InputError(
                f"a {type(fit).__name__} is not a fit; give the result of fit() or fit_likelihood"
            )


def with_standard_errors(fit: Estimates) -> pd.Series:
    """Return each estimate as text, with its standard error (or "held") in brackets."""
    return fit.params.map(number) + " (" + fit.bse.map(number).where(fit.bse > 0, "held") + ")"


def compare(fits: Mapping[str, Estimates] | Iterable[Estimates]) -> pd.DataFrame:
    """Return a table of several fits side by side, as text.

    Parameters
    ----------
    fits : dict or list of MixedLogitResults or LikelihoodResults
        A dict's keys head the columns. Those of a list are headed "(1)", "(2)" and so on.

    Returns
    -------
    DataFrame
        A column for each fit. First comes a row for each parameter, with its estimate and its
        standard error in brackets: "held" if it is fixed or on a bound, and blank if the fit lacks
        it. The rows "Log-likelihood", "Simulation error", "Parameters", "AIC", "BIC", "McFadden's
        rho-squared", "Choice situations" and "Converged" follow. A fit from `fit_likelihood` has
        "Rows" in place of the situations, and no rho-squared.

    See Also
    --------
    lr_test : Test one fit against another that contains it.
    rtr_logit.write_table : Write the table as text, CSV, a workbook or LaTeX.

    Examples
    --------
    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, MixedLogit, compare
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> small = MixedLogit("C(mode) + gc", data).fit()
    >>> large = MixedLogit("C(mode) + gc + ttme", data).fit()
    >>> compare({"small": small, "large": large}).loc[["Parameters", "AIC"]]
                small  large
    Parameters      4      5
    AIC         547.8  410.0
    """
    if not isinstance(fits, Mapping):
        fits = {f"({position})": fit for position, fit in enumerate(fits, start=1)}
    if not fits:
        raise InputError("there are no fits to compare; give a list or a dict of them")
    _check_fits(fits.values())
    estimates, measures = {}, {}
    for name, fit in fits.items():
        estimates[name] = with_standard_errors(fit)
        measures[name] = {
            "Log-likelihood": f"{fit.llf:.2f}",
            "Simulation error": f"{fit.llf_simulation_se:.2f}",
            "Parameters": str(fit.df_model),
            "AIC": f"{fit.aic:.1f}",
            "BIC": f"{fit.bic:.1f}",
            **fit._size_rows,
            "Converged": "yes" if fit.converged else "NO",
        }
    return pd.concat([pd.concat(estimates, axis=1, sort=False), pd.DataFrame(measures)]).fillna("")
