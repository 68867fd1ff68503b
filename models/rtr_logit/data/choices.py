"""`ChoiceData`: a table of choices whose structure has been checked."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, show
from . import wide
from .grouping import Grouping, Roles, group_rows
from .table import Table


class ChoiceData:
    """Who chose what, from which alternatives. Make one with `from_long` or `from_wide`."""

    def __init__(
        self, original: pd.DataFrame, table: Table, roles: Roles, layout: dict[str, Any]
    ) -> None:
        self._original = original
        self._grouping = group_rows(table, roles)
        self._weights = _weights(self._grouping)
        #: The arguments that made this object, so that another table can be read the same way.
        self._layout = layout

    @classmethod
    def from_long(
        cls,
        frame: pd.DataFrame,
        *,
        choice: Hashable | None = None,
        situation: Hashable,
        alt: Hashable | None = None,
        person: Hashable | None = None,
        available: Hashable | None = None,
        weight: Hashable | None = None,
    ) -> Self:
        """Read a table with one row for each alternative of each choice situation, in any order.

        Each option names a column. `choice` holds 1/0, true/false, yes/no or the chosen
        alternative's label; leave it out to predict. With `person`, a person keeps their tastes
        across situations. Rows where `available` is false take no part, and may have gaps.
        `weight` is one number for each person.
        """
        roles = Roles(choice, alt, situation, person, available, weight)
        frame = _own_copy(frame)
        return cls(frame, Table(frame), roles, {"layout": "long", **vars(roles)})

    @classmethod
    def from_wide(
        cls,
        frame: pd.DataFrame,
        *,
        choice: Hashable | None = None,
        alternatives: Iterable[Hashable] | Mapping[Any, Any] | None = None,
        sep: str | None = None,
        attributes: Mapping[str, Mapping[Any, str]] | None = None,
        situation: Hashable | None = None,
        person: Hashable | None = None,
        available: str | None = None,
        weight: Hashable | None = None,
    ) -> Self:
        """Read a table with one row for each choice situation.

        `alternatives` lists labels, or maps them to the codes in the `choice` column; it defaults
        to that column's values. Columns like `price.bus`, `price_bus` and `BUS_PRICE` become the
        attribute `price` (`sep` allows one separator only), and `attributes` maps any others:
        `{"price": {"bus": "fare"}}`. `available` names an attribute; an alternative without that
        column is always available. Formulas know the alternative as `alt`.
        """
        if not isinstance(sep, str | None):
            raise InputError(f'sep must be text, like "." or "_", not {show(sep)}')
        frame = _own_copy(frame)
        table = Table(frame)
        codes = wide.alternative_codes(table, choice, alternatives)
        reserved = {choice, situation, person, weight}
        origins = wide.find_attributes(table, list(codes), sep, attributes, reserved)
        if alternatives is None:
            wide.check_inferred(table, choice, list(codes), origins)
        roles = Roles(choice, None, situation, person, available, weight)
        layout = {name: value for name, value in vars(roles).items() if name != "alt"}
        layout |= {"layout": "wide", "alternatives": codes, "sep": sep, "attributes": attributes}
        return cls(frame, *wide.stack(table, codes, origins, roles), layout)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the table, as it was given."""
        return _own_copy(self._original)

    @property
    def n_people(self) -> int:
        """Without a person column, each situation counts as one person."""
        return len(self._grouping.people)

    @property
    def n_situations(self) -> int:
        return len(self._grouping.first_row) - 1

    def __repr__(self) -> str:
        return f"<ChoiceData: {self.n_situations:,} situations of {self.n_people:,} people>"

    def _like_table(self, values: np.ndarray, name: str) -> pd.Series | pd.DataFrame:
        """Values for the available rows, laid out as the user's table is. The rest get zero."""
        full, index = self._grouping.table.on_frame(values), self._original.index
        if self._layout["layout"] == "long":
            return pd.Series(full, index=index, name=name)
        columns = list(self._layout["alternatives"])
        return pd.DataFrame(full.reshape(len(columns), -1).T, index=index, columns=columns)

    def _with_choices(self, chosen: np.ndarray) -> "ChoiceData":
        """The same data, with these rows as the choices."""
        flags = np.zeros(len(self._grouping.table))
        flags[chosen] = 1
        laid_out = self._like_table(flags, "choice").to_numpy().astype(int)
        if self._layout["layout"] == "wide":
            laid_out = pd.Index(list(self._layout["alternatives"].values()))[laid_out.argmax(1)]
        frame, layout = self.frame, dict(self._layout)
        if layout["choice"] is None:
            layout["choice"] = "choice"
        frame[layout["choice"]] = laid_out
        return from_layout(frame, **layout)


def from_layout(frame: pd.DataFrame, *, layout: str, **options: Any) -> ChoiceData:
    return (ChoiceData.from_long if layout == "long" else ChoiceData.from_wide)(frame, **options)


def check_data(data: Any, *, needs_choices: str = "") -> Grouping:
    """The structure of `data`, which must have choices if there is something that needs them."""
    if not isinstance(data, ChoiceData):
        raise InputError(
            f"data must be a ChoiceData, not a {type(data).__name__}; "
            "make one with ChoiceData.from_long or ChoiceData.from_wide"
        )
    if needs_choices and data._grouping.chosen is None:
        raise InputError(f"{needs_choices} needs choices; name the choice column of the data")
    return data._grouping


def _own_copy(frame: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"the table must be a pandas DataFrame, not a {type(frame).__name__}")
    copies_on_write = not pd.__version__.startswith("2.")
    return frame.copy(deep=not copies_on_write)


def _weights(grouping: Grouping) -> np.ndarray:
    name, table = grouping.roles.weight, grouping.table
    if name is None:
        return np.ones(len(grouping.people))
    values = table.to_numbers(table.column(name, "given as weight"))
    table.refuse_gaps(name, np.isnan(values))
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        raise InputError(
            f"weight {show(name)} is {values[wrong[0]]:g} in {table.place(wrong)}; "
            "weights must be finite and not negative"
        )
    if not values.any():
        raise InputError(f"weight {show(name)} is zero in every row; some must be positive")
    return grouping.per_person(values, f"weight {show(name)}", "each needs one weight")
