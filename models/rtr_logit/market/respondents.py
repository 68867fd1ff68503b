"""The people who make up a market, and the table that offers the products to each of them."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, listing, note, show

from ..data.choices import ChoiceData
from ..data.grouping import Grouping, Roles
from ..data.labels import ValueLabels
from ..data.table import Table, factorize
from .products import Products

#: A larger survey is represented by this many people. They add a sampling error of at most 0.4
#: points to a share, which its interval includes, and keep a market's table small.
MOST_RESPONDENTS = 20_000
_PERSON, _VARIANT = "(person)", "(variant)"


class Variants(NamedTuple):
    """Several versions of a market, which differ in one attribute."""

    column: str
    #: Variants × products.
    values: np.ndarray

    @classmethod
    def of(cls, products: Table, column: str, rows: Any, values: Any) -> Self:
        """Return a variant for each of `values`, which the products in `rows` take."""
        cells = np.tile(products.column(column).to_numpy(object), (len(values), 1))
        cells[:, rows] = values
        return cls(column, cells)


@dataclass(frozen=True)
class Respondents:
    """Some people, with the characteristics that the model reads."""

    #: A row for each, by their id.
    characteristics: pd.DataFrame
    weights: np.ndarray
    #: The data that they come from, if any, and their positions among its people.
    data: ChoiceData | None
    positions: np.ndarray

    @classmethod
    def of(cls, data: ChoiceData | None, columns: list[str]) -> Self:
        """Return the people of some data or, without data, one who stands for the population."""
        if data is None:
            if columns:
                raise InputError(
                    f"the model reads {listing(columns)}, and a loaded fit holds no people; give "
                    "the survey as data, or add that to products to describe one kind of person"
                )
            return cls(pd.DataFrame(index=pd.Index([1])), np.ones(1), None, np.zeros(1, int))
        positions = np.flatnonzero(data._weights)
        if (step := math.ceil(len(positions) / MOST_RESPONDENTS)) > 1:
            positions = positions[::step]
            note(f"the market has {len(positions):,} evenly spaced people of {data.n_people:,}")
        grouping, rule = data._grouping, "give the market's value as a column of products"
        values = {name: _by_person(grouping, name, "in the data", rule) for name in columns}
        frame = pd.DataFrame(values, grouping.people).take(positions)
        frame = ValueLabels.of(grouping.table.frame).attach(frame)
        return cls(frame, data._weights[positions], data, positions)

    def __len__(self) -> int:
        return len(self.weights)

    def first(self) -> Respondents:
        return Respondents(
            self.characteristics[:1], self.weights[:1], self.data, self.positions[:1]
        )

    def distinct(self) -> tuple[Respondents, np.ndarray]:
        """Return one person for each distinct set of characteristics, and which each person has."""
        codes = [factorize(column)[0] for _, column in self.characteristics.items()]
        keys = np.column_stack([np.zeros(len(self), int), *codes])
        _, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        weights = np.bincount(kind, self.weights)
        frame = self.characteristics.take(first)
        return Respondents(frame, weights, self.data, self.positions[first]), kind

    def segments(self, name: Hashable) -> tuple[np.ndarray, pd.Index]:
        """Return each person's segment as a code, and the values of the column that they index."""
        if self.data is None:
            raise InputError("a loaded fit holds no people; for segments, give the survey as data")
        rule = "segments need one value for each person"
        values = _by_person(self.data._grouping, name, "given as by", rule).take(self.positions)
        codes, segments = factorize(pd.Series(values))
        if (codes < 0).any():
            note(f'{(codes < 0).sum():,} people have no {show(name)}, and are under "(missing)"')
            return np.where(codes < 0, len(segments), codes), pd.Index([*segments, "(missing)"])
        return codes, segments

    def choice_data(self, products: Products, variants: Variants | None = None) -> ChoiceData:
        """Return data in which each person has a choice situation for each variant of a market."""
        table, size = products.table, len(products.names)
        count = 1 if variants is None else len(variants.values)
        person, variant, product = np.indices((len(self), count, size)).reshape(3, -1)
        columns = {name: _repeated(each, person) for name, each in self.characteristics.items()}
        columns |= {name: _repeated(each, product) for name, each in table.frame.items()}
        if variants is not None:
            values = pd.Series(variants.values.ravel()).infer_objects()
            columns[variants.column] = _repeated(values, variant * size + product)
        people = self.characteristics.index
        columns |= {_PERSON: people.take(person).array, _VARIANT: variant + 1}
        labels = ValueLabels(ValueLabels.of(self.characteristics) | ValueLabels.of(table.frame))
        frame = labels.attach(pd.DataFrame(columns, products.names.take(product)))

        # Products may share a label, such as a brand. They are then told apart by their places.
        alt = table.alt if table.frame[table.alt].is_unique else None
        has_ids = self.data is None or self.data._grouping.roles.person is not None
        grouping = Grouping(
            Roles(None, alt, _VARIANT, _PERSON if has_ids else None, None, None),
            replace(table, frame=frame),
            first_row=np.arange(len(self) * count + 1) * size,
            first_situation=np.arange(len(self) + 1) * count,
            people=people,
            input_order=np.arange(len(self)),
        )
        one_row = ChoiceData.from_long(frame.iloc[:1], situation=_VARIANT)
        return one_row._regrouped(grouping, self.weights)


def _by_person(
    grouping: Grouping, name: Hashable, where: str, rule: str
) -> pd.api.extensions.ExtensionArray:
    """Return each person's value of a column. `rule` is the advice if it varies within one."""
    table: Table = grouping.table
    column = table.column(name, where)
    grouping.per_person(factorize(column)[0], show(name), rule)
    return column.array.take(grouping.first_row[grouping.first_situation[:-1]])


def _repeated(column: pd.Series, rows: np.ndarray) -> pd.api.extensions.ExtensionArray:
    """Return a column's values in these rows. Text becomes a category, which is faster to read."""
    if column.dtype.kind != "O":
        return column.array.take(rows)
    codes, values = factorize(column, sort=False)
    return pd.Categorical.from_codes(codes[rows], values)
