"""The utilities of attributes' levels in a linear-in-parameters logit."""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from ...data.grouping import Grouping
from ...data.table import OPTOUT
from ..derivatives import design_columns
from ..design import columns_of
from ..specification import Specification
from ..terms import columns_read
from .population import Population

#: Draws of the coefficients behind the importance of attributes. Each of the delta method's
#: differences takes this many, so it trades accuracy for time.
UTILITY_DRAWS = 4096

#: By a coefficient's position, its design column at one attribute's levels, less the mean over
#: them. Each is levels × people, or levels × 1 if it is the same for all.
Codes = dict[int, np.ndarray]


def attributes_of(specification: Specification) -> list[str]:
    """Return the columns with a term of their own, or with one for each level of a category."""
    found = []
    for column in design_columns(specification):
        read = list(dict.fromkeys(columns_read([column.term])))
        numbers = [name for name in read if name in column.variables]
        found += read if len(read) == 1 else numbers if len(numbers) == 1 else []
    return [name for name in dict.fromkeys(found) if name != OPTOUT]


def centred_codes(
    specification: Specification, grouping: Grouping, rows: dict[str, np.ndarray]
) -> list[Codes]:
    """Return each attribute's codes, at the levels that its `rows` have.

    An interaction's column is a person's mean over their rows, with the attribute set to the level.
    """
    read = {k: set(columns_read([term])) for term, own in specification.terms for k in own}
    codes: dict[str, Codes] = {name: {} for name in rows}
    for k, column in enumerate(columns_of(specification, grouping)):
        for name in rows:
            if read.get(k) == {name}:
                codes[name][k] = column[rows[name], None]
    for name, positions in rows.items():
        if interactions := [k for k, names in read.items() if names > {name}]:
            means = [
                _means_at(specification, grouping, name, row, interactions) for row in positions
            ]
            codes[name] |= dict(zip(interactions, np.swapaxes(means, 0, 1), strict=True))
    return [{k: each - each.mean(axis=0) for k, each in own.items()} for own in codes.values()]


def _means_at(
    specification: Specification, grouping: Grouping, name: str, row: int, wanted: list[int]
) -> list[np.ndarray]:
    """Return each person's mean of some design columns, with `name` everywhere as in `row`."""
    table, person = grouping.table, grouping.person_of_row
    level = table.frame[name].array.take(np.full(len(table.frame), table.positions[row]))
    changed = replace(grouping, table=replace(table, frame=table.frame.assign(**{name: level})))
    counted = ~table.optout_rows
    counts = np.maximum(np.bincount(person, counted), 1)
    means = {
        k: np.bincount(person, column * counted) / counts
        for k, column in enumerate(columns_of(specification, changed))
        if k in wanted
    }
    return [means[k] for k in wanted]


def mean_utilities(
    codes: list[Codes], population: Population, shares: np.ndarray, profile: np.ndarray
) -> np.ndarray:
    """Return every level's mean utility over cases that have these shares and profiles."""
    found = []
    for own in codes:
        parts = []
        for k, each in own.items():
            weighted = shares * _mean_coefficients(population, k)[profile]
            # A coefficient with no mean is NaN, and must not spoil the levels that do not use it.
            parts.append(np.where(each != 0, each * weighted, 0).sum(axis=1))
        found.append(np.sum(parts, axis=0))
    return np.concatenate(found)


def _mean_coefficients(population: Population, k: int) -> np.ndarray:
    """Return in each profile the mean of a design column's coefficient, or NaN if it has none.

    In willingness-to-pay space it is in units of the price: the first column, which is minus the
    price, has a coefficient of one, and the terms outside the scale are divided by the scale.
    """
    mixing, ones = population.mixing, np.ones(len(population.shares))
    if not mixing.scaled or 0 < k < mixing.inside:
        return population.means(k)
    if k == 0:
        return ones
    return population.mean_ratios(k, 0) if population.has_reciprocal_mean(0) else np.nan * ones


def utility_draws(
    codes: list[Codes], population: Population, shares: np.ndarray, profile: np.ndarray
) -> list[np.ndarray]:
    """Return for each attribute its utilities as levels × draws, over the same cases.

    Utilities that are the same in every draw have a single column.
    """
    mixing = population.mixing
    varies = population.loadings.any(axis=(0, 2)) | np.ptp(population.centre, axis=0).astype(bool)
    drawn = np.flatnonzero(varies).tolist()
    case, found = population.draws_of_cases(drawn, shares, profile, UTILITY_DRAWS)
    draws = dict(zip(drawn, found, strict=True))
    values = [draws[k] if k in draws else population.means(k)[:1] for k in range(len(varies))]
    scaled = range(1, mixing.inside if mixing.scaled else 0)
    values = [each * values[0] if k in scaled else each for k, each in enumerate(values)]
    return [
        reduce(add, ((x[:, case] if x.shape[1] > 1 else x) * values[k] for k, x in own.items()))
        for own in codes
    ]
