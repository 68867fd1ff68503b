"""Part-worths and importance by attribute, as conjoint analysts know them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label
from adaptive_rtr.results.inference import delta_method, intervals, share_intervals

from ..data.grouping import Grouping, varies_within
from ..data.table import OPTOUT, factorize
from ..spec.design import columns_of
from ..spec.specification import Specification
from ..spec.terms import columns_read
from .population import Population
from .record import Record

#: A number with more values than this is shown at its ends and quartiles.
MOST_LEVELS = 9
IMPORTANCE_POINTS = 4096


@dataclass(frozen=True)
class Attributes:
    """An attribute is a column that differs between alternatives. Interactions are left out."""

    specification: Specification
    record: Record
    grouping: Grouping

    def part_worths(self, alpha: float) -> pd.DataFrame:
        """Each level's mean utility, measured from the average of its attribute's levels."""
        levels = pd.concat(self.levels, names=["attribute", "level"])
        record, rows = self.record, list(range(levels.shape[1]))

        def means(params: np.ndarray) -> np.ndarray:
            found = [[each.mean(k) for k in rows] for each in self._populations(params)]
            mean = record.shares_at(self.specification, params) @ found  # NaN where there is none
            return np.where(levels != 0, levels * mean, 0).sum(axis=1)

        return intervals(
            *delta_method(means, record.params, record.covariance), alpha, levels.index
        )

    def importance(self, alpha: float) -> pd.DataFrame:
        """An attribute's range of utility over the sum of all ranges, for the average person."""
        tables, record = [each.to_numpy() for each in self.levels.values()], self.record

        def shares(params: np.ndarray) -> np.ndarray:
            found = []
            for each in self._populations(params):
                tastes = np.array(each.sample(list(range(tables[0].shape[1])), IMPORTANCE_POINTS))
                ranges = np.array([np.ptp(table @ tastes, axis=0) for table in tables])
                found.append((ranges / np.maximum(ranges.sum(axis=0), 1e-300)).mean(axis=1))
            return record.shares_at(self.specification, params) @ found

        value, error = delta_method(shares, record.params, record.covariance)
        columns = {"importance": value} | share_intervals(value, error, alpha)
        return pd.DataFrame(columns, pd.Index(self.levels, name="attribute"))

    @cached_property
    def levels(self) -> dict[str, pd.DataFrame]:
        """For each attribute, levels × coefficients: its columns there, less their average."""
        specification, table = self.specification, self.grouping.table
        rows = {name: self._rows_at_levels(name) for name in self._own_columns}
        rows = {name: found for name, found in rows.items() if len(found) > 1}
        if not rows:
            raise InputError("the model has no attribute with a term of its own, so no part-worths")
        count = len(specification.coefficients)
        values = {name: np.zeros((len(found), count)) for name, found in rows.items()}
        for k, column in enumerate(columns_of(specification, self.grouping)):
            for name in rows:
                values[name][:, k] = column[rows[name]] * (k in self._own_columns[name])
        return {
            name: pd.DataFrame(
                each - each.mean(axis=0), map(_level, table.column(name).iloc[rows[name]])
            )
            for name, each in values.items()
        }

    @cached_property
    def _own_columns(self) -> dict[str, list[int]]:
        """The coefficients of the terms that read one column and no other."""
        found: dict[str, list[int]] = {}
        for term, places in self.specification.terms:
            if len(read := set(columns_read([term]))) == 1 and read != {OPTOUT}:
                found.setdefault(read.pop(), []).extend(places)
        return found

    def _rows_at_levels(self, name: str) -> np.ndarray:
        table = self.grouping.table
        codes = factorize(table.column(name))[0]
        if not varies_within(codes, self.grouping.first_row):
            return np.zeros(0, dtype=int)
        described = np.flatnonzero((codes >= 0) & ~table.optout_rows)
        rows = described[np.unique(codes[described], return_index=True)[1]]
        if len(rows) <= MOST_LEVELS or name in self.specification.categories:
            return rows
        ordered = described[np.argsort(table.numbers(name)[described])]
        rows = ordered[np.linspace(0, len(ordered) - 1, 5).astype(int)]
        return rows[np.sort(np.unique(codes[rows], return_index=True)[1])]

    def _populations(self, params: np.ndarray) -> list["_Utilities"]:
        specification, record = self.specification, self.record
        pairs = zip(params[specification.places], record.profile_shares, strict=True)
        one_class = specification.one_class
        return [_Utilities(Population.at(one_class, own, record.profiles, p)) for own, p in pairs]


def _level(value: Any) -> str:
    return label(float(f"{value:.7g}") if isinstance(value, float) and value % 1 else value)


@dataclass(frozen=True)
class _Utilities:
    """The coefficients of the columns. In willingness-to-pay space, all are in money."""

    population: Population

    def mean(self, k: int) -> float:
        mixing = self.population.mixing
        if not mixing.scaled or 0 < k < mixing.inside:
            return self.population.mean(k)
        if k and not self.population.has_reciprocal_mean(0):
            return np.nan
        return self.population.mean_ratio(k, 0) if k else 1.0

    def sample(self, rows: list[int], points: int) -> list[np.ndarray]:
        mixing, values = self.population.mixing, self.population.sample(rows, points)
        within = range(1, mixing.inside if mixing.scaled else 0)
        return [each * values[0] if k in within else each for k, each in enumerate(values)]
