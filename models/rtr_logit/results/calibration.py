"""Predicted probabilities against observed choices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label
from adaptive_rtr.results.inference import share_intervals

from ..data.choices import ChoiceData
from .validation import hit_rate

#: Rows are sorted by probability into this many bins. More show finer detail, with wider intervals.
CALIBRATION_BINS = 10
#: Small data get fewer bins, so that each has enough rows for a normal interval.
MIN_BIN_ROWS = 30


@dataclass(frozen=True)
class Calibration:
    """Data with choices, and a model's probabilities for them."""

    data: ChoiceData
    #: For each row of the data's grouping.
    probabilities: np.ndarray

    def shares(self) -> pd.DataFrame:
        """Return each alternative's `observed` and `predicted` share."""
        (codes, labels), weights = self.data._grouping.alternatives, self._weights
        by_row = {"observed": self._chosen, "predicted": self.probabilities}
        totals = {name: np.bincount(codes, weights * values) for name, values in by_row.items()}
        return pd.DataFrame(totals).set_axis(labels.map(label)) / (weights @ self._chosen)

    def hit_rate(self) -> float:
        """Return the weighted share of situations in which the likeliest alternative was chosen."""
        return hit_rate(self.data._grouping, self.probabilities, self.data._weights)

    def bins(self) -> pd.DataFrame:
        """Return each bin's mean `predicted` probability, and its `observed` share chosen.

        The share's `se`, and its 95% interval from `lower` to `upper`, are clustered by person.
        """
        probabilities, person = self.probabilities, self.data._grouping.person_of_row
        counted = np.flatnonzero(self._weights)
        ordered = counted[np.argsort(probabilities[counted], kind="stable")]
        bin_rows = max(-(-len(ordered) // CALIBRATION_BINS), MIN_BIN_ROWS)
        edges = probabilities[ordered][::bin_rows]
        cuts = np.unique(np.searchsorted(probabilities[ordered], edges))[1:]  # ties stay together
        bins = []
        for rows in np.split(ordered, cuts):
            weights, chosen = self._weights[rows] / self._weights[rows].sum(), self._chosen[rows]
            share = weights @ chosen
            residuals = np.bincount(person[rows], weights * (chosen - share))
            bins.append([weights @ probabilities[rows], share, np.linalg.norm(residuals)])
        predicted, observed, error = np.transpose(bins)
        columns = {"predicted": predicted, "observed": observed}
        return pd.DataFrame(columns | share_intervals(observed.clip(0, 1), error, 0.05))

    @property
    def _weights(self) -> np.ndarray:
        """Each row's weight: its person's, times the number of choices in its situation."""
        return self.data._weights[self.data._grouping.person_of_row] * self._choices

    @property
    def _chosen(self) -> np.ndarray:
        """Each row's share of its situation's choices."""
        return self.data._grouping.first_choices / self._choices

    @property
    def _choices(self) -> np.ndarray:
        grouping = self.data._grouping
        return grouping.sum_by_situation(grouping.first_choices)[grouping.situation_of_row]
