"""The table that compares fits with different numbers of latent classes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import entr

from ..results.estimates import training_of
from ..results.fit import Fit


def class_table(fits: Iterable[Fit]) -> pd.DataFrame:
    """Return the table of `compare_classes`, from fits with 1, 2, … classes.

    The entropy is the relative entropy of Ramaswamy, DeSarbo, Reibstein and Robinson (1993).
    """
    rows = []
    for count, fit in enumerate(fits, start=1):
        entropy, smallest = np.nan, 1.0
        if count > 1:
            by_person = entr(fit.class_probabilities().to_numpy()).sum(axis=1)
            weights = training_of(fit, "the entropy").data._weights
            entropy = 1 - np.average(by_person, weights=weights) / np.log(count)
            smallest = fit.class_shares().min()
        rows.append(
            [fit.llf, fit.df_model, fit.aic, fit.bic, entropy, smallest, fit.converged, fit]
        )
    columns = ["llf", "parameters", "aic", "bic", "entropy", "smallest_share", "converged", "fit"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="classes"), columns)
