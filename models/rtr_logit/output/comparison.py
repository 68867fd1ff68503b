"""Several fits together: a likelihood-ratio test, and a table side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, entr, ndtri

from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.formats import number

from ..results.fit import Fit

NOISE_POINTS = 20_000


@dataclass(frozen=True)
class LikelihoodRatioTest:
    #: Twice the gain in log-likelihood, after taking out each fit's simulation bias.
    statistic: float
    df: int
    #: The spread that the two fits' draws add to the statistic.
    simulation_se: float
    #: Against χ² plus that noise.
    pvalue: float


def lr_test(restricted: Fit, full: Fit) -> LikelihoodRatioTest:
    """Test a model against a larger one that contains it, on the same data.

    The test is conservative for spreads, since zero is the edge of their range.
    """
    if restricted.nobs != full.nobs or not np.isclose(restricted.llnull, full.llnull):
        raise InputError("the two fits are of different data or weights; fit both to the same")
    df = full.df_model - restricted.df_model
    if df <= 0:
        raise InputError(
            f"the restricted fit has {restricted.df_model} parameters and the full one "
            f"{full.df_model}; give the smaller model first"
        )
    if not (restricted.converged and full.converged):
        raise InputError("a fit that has not converged cannot be tested; see its warnings")
    if len(restricted._specification.places) != len(full._specification.places):
        raise InputError(
            "the ratio for a number of classes does not follow χ²; use compare_classes"
        )
    if full._record.source.get("weight") is not None:
        raise InputError("with weights the ratio does not follow χ²; use wald_test on the full fit")
    statistic = 2 * ((full.llf - full.llf_bias) - (restricted.llf - restricted.llf_bias))
    spread = 2 * float(np.hypot(full.llf_simulation_se, restricted.llf_simulation_se))
    noise = spread * ndtri((np.arange(NOISE_POINTS) + 0.5) / NOISE_POINTS)
    pvalue = float(chdtrc(df, np.maximum(statistic - noise, 0)).mean())
    return LikelihoodRatioTest(statistic, df, spread, pvalue)


def class_table(fits: Iterable[Fit]) -> pd.DataFrame:
    """A row for each of the fits with 1, 2, … classes."""
    rows = []
    for count, fit in enumerate(fits, start=1):
        entropy, smallest = np.nan, 1.0
        if count > 1:
            unsure = entr(fit.class_probabilities().to_numpy()).sum(axis=1)
            weights = fit._trained("the entropy").problem.weights
            entropy = 1 - np.average(unsure, weights=weights) / np.log(count)
            smallest = fit.class_shares().min()
        rows.append(
            [fit.llf, fit.df_model, fit.aic, fit.bic, entropy, smallest, fit.converged, fit]
        )
    columns = ["llf", "parameters", "aic", "bic", "entropy", "smallest_share", "converged", "fit"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="classes"), columns)


def with_errors(fit: Fit) -> pd.Series:
    """Each estimate as text, with its standard error in brackets."""
    return fit.params.map(number) + " (" + fit.bse.map(number).where(fit.bse > 0, "held") + ")"


def compare(fits: Mapping[str, Fit] | Iterable[Fit]) -> pd.DataFrame:
    """A table of text with a column for each fit: estimates (standard errors), then the fit."""
    if not isinstance(fits, Mapping):
        fits = {f"({place})": fit for place, fit in enumerate(fits, start=1)}
    if not fits:
        raise InputError("there are no fits to compare; give a list or a dict of them")
    estimates, measures = {}, {}
    for name, fit in fits.items():
        estimates[name] = with_errors(fit)
        measures[name] = {
            "Log-likelihood": f"{fit.llf:.2f}",
            "Simulation error": f"{fit.llf_simulation_se:.2f}",
            "Parameters": str(fit.df_model),
            "AIC": f"{fit.aic:.1f}",
            "BIC": f"{fit.bic:.1f}",
            "McFadden's rho-squared": f"{fit.prsquared:.4f}",
            "Choice situations": str(fit.nobs),
            "Converged": "yes" if fit.converged else "NO",
        }
    return pd.concat([pd.concat(estimates, axis=1, sort=False).fillna(""), pd.DataFrame(measures)])
