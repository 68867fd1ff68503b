"""Checks of the user's functions for gross mistakes, before the fit begins."""

import numpy as np

from ..errors import InputError, listing
from .probe import SAME_ROW_VALUE, Probe, are_same

#: The step of the central differences that check `score`, in scaled parameters.
SCORE_CHECK_STEP = 1e-5
#: The score may differ from them by this share, which is far above their own error.
SCORE_TOLERANCE = 1e-3


def validate(probe: Probe, parameters: np.ndarray) -> None:
    """Raise an `InputError` if loglike is random, or mixes its rows."""
    functions, rows = probe.functions, probe.rows
    values = probe.values(parameters)
    if not are_same(values, probe.values(parameters)):
        raise InputError(
            f"loglike gave two results {functions.place(parameters, rows)}; take all its "
            "randomness from z"
        )
    half = slice(len(values) // 2, None)
    alone = functions.values(parameters, rows.part(half), probe.z[:, half, :1].copy())
    if not are_same(values[half, :1], alone):
        raise InputError(
            "loglike's value for a row depends on the other rows or draws in its call, as with "
            "a column's mean or a lag; compute such columns in the table beforehand"
        )


def validate_score(probe: Probe, parameters: np.ndarray, scales: np.ndarray) -> None:
    """Raise an `InputError` if there is a score, and it is not the derivative of loglike."""
    functions, bounds = probe.functions, probe.bounds
    if functions.score is None:
        return
    point = probe.generic_point(parameters, scales)
    scores, wrong = functions.scores(point, probe.rows, probe.z.copy()), []
    for index, step in enumerate(np.diag(SCORE_CHECK_STEP * scales * bounds.free)):
        ahead, behind = bounds.project(point + step), bounds.project(point - step)
        difference = probe.trial_values(ahead) - probe.trial_values(behind)
        error = np.abs(difference - scores[index] * (ahead - behind)[index])
        tolerance = SCORE_TOLERANCE * np.abs(np.nan_to_num(difference)).max() + SAME_ROW_VALUE
        if (error > tolerance).any():
            wrong.append(functions.names[index])
    if wrong:
        raise InputError(
            f"score is not the derivative of loglike in {listing(wrong)} "
            f"{functions.place(point, probe.rows)}; mend it, or leave it out"
        )
