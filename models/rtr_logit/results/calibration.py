"""Predictions beside what people chose."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label
from adaptive_rtr.results.inference import share_intervals

from ..data.choices import ChoiceData
from .validation import hits

#: Rows are sorted by their probability into so many bins, of at least so many.
BINS, SMALLEST_BIN = 10, 30


@dataclass(frozen=True)
class Calibration:
    data: ChoiceData
    #: Of each of the grouping's rows.
    chances: np.ndarray

    def shares(self) -> pd.DataFrame:
        (codes, labels), weights = self.data._grouping.alternatives, self._weights
        columns = {"observed": self._chosen, "predicted": self.chances}
        table = pd.DataFrame({k: np.bincount(codes, weights * v) for k, v in columns.items()})
        return table.set_axis(labels.map(label)) / (weights @ self._chosen)

    def hit_rate(self) -> float:
        grouping = self.data._grouping
        return float(
            np.average(hits(grouping, self.chances), weights=self._weights[grouping.chosen])
        )

    def bins(self) -> pd.DataFrame:
        """With 95% intervals that allow for each person's making several choices."""
        counted, person = np.flatnonzero(self._weights), self.data._grouping.person_of_row
        ordered, rows = counted[np.argsort(self.chances[counted], kind="stable")], []
        edges = self.chances[ordered][:: max(-(-len(ordered) // BINS), SMALLEST_BIN)]
        cuts = np.unique(np.searchsorted(self.chances[ordered], edges))[1:]  # ties stay together
        for own in np.split(ordered, cuts):
            weights, chosen = self._weights[own] / self._weights[own].sum(), self._chosen[own]
            misses = np.bincount(person[own], weights * (chosen - weights @ chosen))
            rows.append([weights @ self.chances[own], weights @ chosen, np.linalg.norm(misses)])
        predicted, observed, error = np.transpose(rows)
        columns = {"predicted": predicted, "observed": observed}
        return pd.DataFrame(columns | share_intervals(observed.clip(0, 1), error, 0.05))

    @property
    def _weights(self) -> np.ndarray:
        return self.data._weights[self.data._grouping.person_of_row]

    @property
    def _chosen(self) -> np.ndarray:
        return np.bincount(self.data._grouping.chosen, minlength=len(self.chances))  # type: ignore[arg-type]
