"""Checks a user's table of products against a fit, and adds None to it."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, show, unknown
from adaptive_rtr.tables.frames import own_copy

from ..data.dual_response import NONE_LABEL
from ..data.labels import ValueLabels, canonical, find_label
from ..data.table import OPTOUT, PLACE, Table
from ..data.wide import ALT
from ..results.estimates import ChoiceEstimates
from ..results.sample_summary import SampleSummary, text_inputs


@dataclass(frozen=True)
class Products:
    """A market's alternatives, as one choice situation."""

    #: A row for each, by name. It has the model's inputs that the user gave, and the column `alt`.
    table: Table

    @property
    def names(self) -> pd.Index:
        return self.table.frame.index

    @property
    def attributes(self) -> list[str]:
        return [name for name in self.table.frame if name not in (self.table.alt, OPTOUT)]

    def position(self, name: Any, where: str = "") -> int:
        """Return the row of a product other than None."""
        rows = np.flatnonzero(~self.table.optout_rows)
        found = find_label(name, [label(each) for each in self.names[rows]])
        if found is None:
            raise unknown("product", name, self.names[rows], where)
        return int(rows[found])


def read_products(fit: ChoiceEstimates, products: Any) -> Products:
    """Return the products with the columns that the fit reads, and with None if it was fitted."""
    frame, source, sample = own_copy(products), fit._record.source, fit._record.sample
    if not len(frame):
        raise InputError("products has no rows; give it a row for each product")
    if isinstance(frame.index, pd.RangeIndex) and "product" in frame:
        frame = frame.set_index("product", drop=False)
    frame.index = frame.index.to_flat_index().rename("product")
    if (repeated := frame.index.duplicated()).any():
        raise InputError(
            f"products has several rows named {show(frame.index[repeated][0])}; the index names "
            "the products, so give each its own name"
        )
    alt = ALT if source.get("layout") == "wide" else source.get("alt") or PLACE
    inputs = [name for name in fit._model.inputs if name not in (alt, OPTOUT)]
    needed = [name for name in inputs if name in frame or (sample and name in sample.attributes)]
    given, labels = Table(frame), ValueLabels(ValueLabels.of(frame))
    if fit._training is not None:
        labels = ValueLabels(ValueLabels.of(fit._training.data._grouping.table.frame) | labels)

    columns = {name: given.column(name, "in products") for name in needed}
    for name, column in columns.items():
        if sample and name not in sample.attributes and column.nunique(dropna=False) > 1:
            raise InputError(
                f"{show(name)} differs between the products, but in the survey it described a "
                "person or a task; give all the products one value, or leave the column out"
            )
    table = pd.DataFrame(columns | {alt: _labels(fit, given, alt)}, frame.index)
    if (optout := source.get("optout")) is not None:
        table = _with_none(fit, table, alt, optout)
    if len(table) < 2:
        raise InputError("a market without None needs two products or more; add a competitor")
    found = Table(labels.attach(table), alt=alt, has_optout=optout is not None)
    check_labels(fit, found)
    return Products(found)


def check_attribute(fit: ChoiceEstimates, products: Products, name: Any) -> None:
    """Raise unless the products can take other values of this column, and nothing else changes."""
    derived = fit._record.source.get("derive", {})
    word = re.compile(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])")
    for other in products.attributes:
        if other != name and word.search(derived.get(other, "")):
            raise InputError(
                f"the model reads {show(other)}, which was derived from {show(name)} before the "
                f"fit and would not follow it; vary {show(other)}, or write its expression in the "
                "formula as I(...) and fit again"
            )
    sample = fit._record.sample
    attributes = [each for each in products.attributes if not sample or each in sample.attributes]
    if name not in attributes:
        raise unknown("attribute", name, attributes)


def levels_of(fit: ChoiceEstimates, name: str) -> list[Any]:
    """Return an attribute's levels, as numbers if all are, or none if it is no category or text."""
    sample = fit._record.sample
    levels = fit._description.levels.get(name) or (sample.labels.get(name, []) if sample else [])
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    return levels if numbers.hasnans else numbers.tolist()


def _labels(fit: ChoiceEstimates, given: Table, alt: Hashable) -> pd.Series:
    """Return which of the fit's alternatives each product is, or else just its own name."""
    frame, sample, named = given.frame, fit._record.sample, fit._description.named_alternatives
    names = pd.Series(frame.index, frame.index, dtype=object)
    if not fit._goes_by_label(alt):
        return names
    if alt in frame:
        labels = given.column(alt).astype(object)
        if named and (repeated := labels[labels.duplicated()]).size:
            raise InputError(
                f"product {show(repeated.index[0])} is a second {show(repeated.iloc[0])}, but this "
                "model goes by the alternatives' labels, and takes one product for each"
            )
        return labels
    known = sample.alternatives if sample else []
    for name in names if known else ():
        if find_label(name, known) is None:
            raise InputError(
                f"the model tells alternatives apart by {show(alt)}, and product {show(name)} is "
                f"none of {listing(known)}; add that column to products, or name them so"
            )
    return names


def _with_none(
    fit: ChoiceEstimates, table: pd.DataFrame, alt: Hashable, optout: Any
) -> pd.DataFrame:
    """Return the table with the column `OPTOUT`, and with None as its last row."""
    name = optout if isinstance(optout, str) else NONE_LABEL
    row = find_label(name, [label(each) for each in table.index])
    given = {} if row is None else table.iloc[row].dropna().to_dict()
    values = (
        given if fit._record.sample is None else _of_none(fit._record.sample, table, given, name)
    )
    if row is not None:
        name, table = table.index[row], table.drop(table.index[row])
    added = pd.DataFrame([values], pd.Index([name], name="product"))
    table = pd.concat([table, added])[table.columns]
    is_none = np.arange(len(table)) == len(table) - 1
    labels = table[alt].astype(object).mask(is_none, optout)
    return table.assign(**{str(alt): labels, OPTOUT: is_none.astype(np.int8)})


def _of_none(
    sample: SampleSummary, table: pd.DataFrame, given: dict[Any, Any], name: str
) -> dict[Any, Any]:
    """Return None's values: those `given` in a row of the user's, or else those of the survey."""
    values = {}
    for column in table.columns[:-1]:  # the last has the alternatives' labels
        if column not in sample.attributes:  # it describes the situation, and holds for None too
            values[column] = table[column].iloc[0]
        elif column in sample.optout:
            values[column] = given.get(column, sample.optout[column])
            if values[column] is None:
                raise InputError(
                    f"the opt-out's {show(column)} differed between situations; give products a "
                    f"row named {show(name)} with its values"
                )
        elif canonical(given.get(column, 0)) != 0:
            raise InputError(
                f"row {show(name)} of products has {show(given[column])} for {show(column)}, which "
                "None left blank in the survey; leave it blank, or leave the row out"
            )
    return values


def check_labels(fit: ChoiceEstimates, table: Table) -> None:
    """Raise for text that the fit never saw. The model itself refuses a category's new level."""
    seen = fit._record.sample.labels if fit._record.sample else {}
    for name, labels in text_inputs(fit._model, table):
        for each in labels if seen.get(name) else ():
            if not table.find_all(name, each, seen[name]):
                rows = np.flatnonzero(table.column(name).map(label) == each)
                raise InputError(
                    f"{show(name)} is {show(each)} in {table.describe_rows(rows)}, a level that "
                    f"the fit never saw; it saw {listing(seen[name])}"
                )
