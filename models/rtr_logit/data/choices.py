"""`ChoiceData`: a table of choices whose structure has been checked."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, show
from adaptive_rtr.tables.frames import own_copy

from . import wide_columns
from .amounts import amount_warnings
from .answers import group_rows
from .dual_response import NONE_LABEL, with_dual_response
from .grouping import Grouping, Roles
from .suspect_values import rounded_ids
from .table import Table
from .wide import wide_to_long


class ChoiceData:
    """Checked choice data: who chose what, from which alternatives, in each choice situation.

    Make one with `ChoiceData.from_long` or `ChoiceData.from_wide`, and pass it to a model, or to a
    fit's methods as a scenario. The constructor is for internal use.

    Parameters
    ----------
    original : pandas.DataFrame
        The table as the user gave it.
    table : Table
        The same table in long format.
    roles : Roles
        The names of its columns for the choice, the situation, the person and so on.
    layout : dict
        The format ("long" or "wide") and the arguments with which the table was read.

    Attributes
    ----------
    frame : pandas.DataFrame
        A copy of the table as it was given.
    n_people : int
        The number of people.
    n_situations : int
        The number of choice situations.

    See Also
    --------
    read_table : Read a table from a data file.
    join_design, join_people : Build the table from a survey's several files.

    Examples
    --------
    In long format, each alternative of each choice situation has a row:

    >>> import pandas as pd
    >>> from rtr_logit import ChoiceData
    >>> long = pd.DataFrame(
    ...     {
    ...         "trip": [1, 1, 2, 2],
    ...         "mode": ["bus", "car", "bus", "car"],
    ...         "price": [2.0, 3.5, 2.5, 3.0],
    ...         "chosen": [1, 0, 0, 1],
    ...     }
    ... )
    >>> ChoiceData.from_long(long, choice="chosen", situation="trip", alt="mode")
    <ChoiceData: 2 situations of 2 people>

    In wide format, each choice situation has a row:

    >>> wide = pd.DataFrame(
    ...     {
    ...         "id": [1, 1, 2],
    ...         "mode": ["bus", "car", "car"],
    ...         "price.bus": [2.0, 2.5, 3.0],
    ...         "price.car": [3.5, 3.0, 2.0],
    ...     }
    ... )
    >>> data = ChoiceData.from_wide(wide, choice="mode", person="id")
    >>> data.n_situations, data.n_people
    (3, 2)
    """

    def __init__(
        self, original: pd.DataFrame, table: Table, roles: Roles, layout: dict[str, Any]
    ) -> None:
        self._original = original
        table, skip = replace(table, alt=roles.alt), layout["skip_unanswered"]
        if not isinstance(skip, bool | np.bool_):
            raise InputError(f"skip_unanswered must be true or false, not {show(skip)}")
        is_dual = roles.would_buy is not None
        if is_dual and layout["optout"] is None:
            layout = layout | {"optout": NONE_LABEL}
        if layout["optout"] is not None and not (is_dual and roles.alt is None):
            # A scenario may leave the opt-out out, and a dual response needs no rows for it.
            is_required = roles.best is not None and not is_dual
            table = table.with_optout(layout["optout"], required=is_required)
        kind = checks.one_of("best_worst", layout["best_worst"], ("maxdiff", "sequential"))
        self._grouping = replace(
            group_rows(table, roles, bool(skip)), is_sequential=kind != "maxdiff"
        )
        if is_dual:
            self._grouping = with_dual_response(self._grouping, layout["optout"])
        #: One sampling weight for each person.
        self._weights = _person_weights(self._grouping)
        ids = [name for name in (roles.person, roles.situation) if name in original.columns]
        #: Warnings about suspect values, which every fit to these data repeats.
        self._data_warnings = [text for name in ids for text in rounded_ids(original[name])]
        self._data_warnings += amount_warnings(self._grouping)
        #: The arguments that made this object, so that another table can be read the same way. A
        #: saved fit stores them under these keys.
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
        optout: Hashable | None = None,
        skip_unanswered: bool = False,
        rank: Hashable | None = None,
        worst: Hashable | None = None,
        best_worst: str = "maxdiff",
        would_buy: Hashable | None = None,
        counts: Hashable | None = None,
        allocation: Hashable | None = None,
    ) -> Self:
        """Make choice data from a table in long format: a row for each alternative of a situation.

        Rows may come in any order, and situations may differ in their number of alternatives.

        Parameters
        ----------
        frame : DataFrame
            The table, from pandas or polars. Formulas can use any of its columns.
        choice : column name, optional
            What was chosen: 1/0, true/false or yes/no on each row or, with `alt`, the chosen
            alternative's label on every row of its situation. Leave it out to predict or simulate.
        situation : column name
            Identifies the choice situation. With `person`, its values may restart for each person.
        alt : column name, optional
            Names the alternative. By default, alternatives are numbered within each situation.
        person : column name, optional
            Identifies the person, who keeps their tastes across situations (panel data). By
            default, each situation counts as a different person.
        available : column name, optional
            Availability, as 1/0, true/false or yes/no. Unavailable rows take no part, and their
            attributes may be missing.
        weight : column name, optional
            A sampling weight, which must be the same on all of a person's rows.
        optout : label, optional
            The alternative that means "none of these". Its missing attributes count as zero, and
            it gets a constant named "optout". It needs `alt`.
        skip_unanswered : bool, default False
            Whether to leave out the situations that have no answer, and count them in a note.
            Otherwise they are an error.
        rank : column name, optional
            A ranking, in place of `choice`: 1 for the best, and missing for what was not ranked.
            Alternatives may tie.
        worst : column name, optional
            What was picked as the worst, in the same form as `choice`, which is then the best.
        best_worst : {"maxdiff", "sequential"}, default "maxdiff"
            Whether the best and the worst were picked as a pair, or the worst after the best from
            the remaining alternatives.
        would_buy : column name, optional
            The second answer of a dual-response None: whether the person would really buy what
            they were forced to choose, as 1/0, true/false or yes/no. Each situation then gets the
            alternative "None", whose constant is named "optout". Where the answer is blank, only
            the forced choice counts.
        counts : column name, optional
            In place of `choice`: how many times each alternative was chosen. Each counts as that
            many choices by the situation's person.
        allocation : column name, optional
            In place of `choice`: the points of a constant-sum answer, in any units. A situation's
            shares of them together count as one choice.

        Returns
        -------
        ChoiceData
            The checked data. Later changes to `frame` do not affect them.

        Raises
        ------
        InputError
            If a situation does not have exactly one chosen alternative, lists an alternative
            twice, or has an unavailable one chosen; or if one of these columns is unknown or has a
            missing value. The message names the rows.
        """
        answers = rank, worst, would_buy, counts, allocation
        roles = Roles(choice, alt, situation, person, available, weight, *answers)
        frame = own_copy(frame)
        layout = {"layout": "long", "optout": optout, "skip_unanswered": skip_unanswered}
        return cls(frame, Table(frame), roles, layout | {"best_worst": best_worst} | vars(roles))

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
        optout: Hashable | None = None,
        skip_unanswered: bool = False,
        rank: Hashable | None = None,
        worst: Hashable | None = None,
        best_worst: str = "maxdiff",
        would_buy: Hashable | None = None,
        counts: Hashable | None = None,
        allocation: Hashable | None = None,
    ) -> Self:
        """Make choice data from a table in wide format: a row for each choice situation.

        Columns named like ``price.bus``, ``price_bus`` or ``BUS_price`` become the attribute
        ``price``. Other columns describe the person or the situation. In formulas, the
        alternative is called ``alt``.

        Parameters
        ----------
        frame : DataFrame
            The table, from pandas or polars.
        choice : column name, optional
            The label or code of the chosen alternative. Leave it out to predict or simulate.
        alternatives : list or dict, optional
            The alternatives' labels, as they appear in the columns' names, or a dict from each
            label to its code in `choice`. The default is the distinct values of `choice`.
        sep : str, optional
            What separates the attribute from the alternative in a column's name; "" for names
            like ``price1``. By default, both "." and "_" do.
        attributes : dict, optional
            Columns that are named otherwise, by attribute and alternative:
            ``{"price": {"bus": "fare", "car": "fuel"}}``.
        situation : column name, optional
            Identifies the choice situation. The default is the table's index.
        person : column name, optional
            Identifies the person, who keeps their tastes across situations (panel data). By
            default, each situation counts as a different person.
        available : str, optional
            The attribute that holds availability, such as "av" for ``av.bus`` and ``av.car``, as
            1/0, true/false or yes/no. An alternative with no such column is always available.
        weight : column name, optional
            A sampling weight, which must be the same on all of a person's rows.
        optout : label, optional
            The alternative that means "none of these". It needs no columns: its missing attributes
            count as zero, and it gets a constant named "optout".
        skip_unanswered : bool, default False
            Whether to leave out the situations that have no answer, and count them in a note.
            Otherwise they are an error.
        rank : str, optional
            The attribute that holds a ranking, in place of `choice`: 1 for the best, and missing
            for what was not ranked. Alternatives may tie.
        worst : column name, optional
            The label or code of the worst alternative. `choice` is then the best.
        best_worst : {"maxdiff", "sequential"}, default "maxdiff"
            Whether the best and the worst were picked as a pair, or the worst after the best from
            the remaining alternatives.
        would_buy : column name, optional
            The second answer of a dual-response None: whether the person would really buy what
            they were forced to choose, as 1/0, true/false or yes/no. Each situation then gets the
            alternative "None", whose constant is named "optout". Where the answer is blank, only
            the forced choice counts.
        counts : str, optional
            In place of `choice`: the attribute that holds how many times each alternative was
            chosen. Each counts as that many choices by the situation's person.
        allocation : str, optional
            In place of `choice`: the attribute that holds the points of a constant-sum answer. A
            situation's shares of them together count as one choice.

        Returns
        -------
        ChoiceData
            The checked data. Later changes to `frame` do not affect them.

        Raises
        ------
        InputError
            If a choice is missing, unavailable or none of the alternatives; if two columns give
            the same attribute of an alternative; or if `alternatives` is left out and the choices
            do not match the columns' names.
        """
        if not isinstance(sep, str | None):
            raise InputError(f'sep must be text, like "." or "_", not {show(sep)}')
        frame = own_copy(frame)
        table = Table(frame)
        listed_optout = optout if would_buy is None else None  # None is added to a dual response
        codes = wide_columns.alternative_codes(table, choice, alternatives, listed_optout)
        if listed_optout is not None:
            optout = wide_columns.optout_label(table, choice, codes, optout)
        reserved = {choice, situation, person, weight, worst, would_buy}
        columns = wide_columns.find_attributes(table, list(codes), sep, attributes, reserved)
        if alternatives is None:
            wide_columns.check_inferred_alternatives(
                table, choice, list(codes), columns, optout, sep
            )
        answers = rank, worst, would_buy, counts, allocation
        roles = Roles(choice, None, situation, person, available, weight, *answers)
        layout = {name: value for name, value in vars(roles).items() if name != "alt"}
        layout |= {"layout": "wide", "alternatives": codes, "sep": sep, "attributes": attributes}
        layout |= {"optout": optout, "skip_unanswered": skip_unanswered, "best_worst": best_worst}
        long_table, long_roles = wide_to_long(table, codes, columns, roles, skip_unanswered)
        data = cls(frame, long_table, long_roles, layout)
        if available is not None:
            regular = [each for each in codes if each != optout]
            data._data_warnings += wide_columns.availability_warnings(
                table, available, regular, columns
            )
        return data

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the table as it was given, long or wide, as a pandas DataFrame."""
        return own_copy(self._original)

    @property
    def n_people(self) -> int:
        """The number of people. Without a person column, each situation counts as one."""
        return len(self._grouping.people)

    @property
    def n_situations(self) -> int:
        """The number of choice situations, without any that were skipped as unanswered."""
        return len(self._grouping.first_row) - 1

    def __repr__(self) -> str:
        return f"<ChoiceData: {self.n_situations:,} situations of {self.n_people:,} people>"

    def _in_original_layout(self, values: np.ndarray, name: str) -> pd.Series | pd.DataFrame:
        """Return values for the sorted, available rows in the layout of the user's table.

        That is a Series for long format, and a column for each alternative for wide format.
        Unavailable rows get zero, and those of an unanswered situation NaN. The rows that
        were added for a dual-response None have no place there.
        """
        full, index = self._grouping.table.on_frame(values), self._original.index
        if self._grouping.skipped is not None:
            full[self._grouping.skipped] = np.nan
        if self._layout["layout"] == "long":
            return pd.Series(full[: len(index)], index=index, name=name)
        columns = list(self._layout["alternatives"])
        full = full[: len(index) * len(columns)]
        return pd.DataFrame(full.reshape(len(columns), -1).T, index=index, columns=columns)

    def _regrouped(self, grouping: Grouping, weights: np.ndarray) -> ChoiceData:
        """Return a copy with other rows, and a weight for each of their people."""
        data = copy.copy(self)
        data._grouping, data._weights = grouping, weights
        return data

    def _with_optout(self, optout: Any) -> ChoiceData:
        """Return the data with a fit's opt-out marked, for use as a scenario, which may lack it."""
        table = self._grouping.table
        if optout is None or table.has_optout:
            return self
        whole = replace(table, rows=None).with_optout(optout, required=False)
        marked = replace(self._grouping, table=replace(whole, rows=table.rows))
        return self._regrouped(marked, self._weights)


def from_layout(frame: pd.DataFrame, *, layout: str, **options: Any) -> ChoiceData:
    """Return choice data from a table whose `layout` is "long" or "wide"."""
    return (ChoiceData.from_long if layout == "long" else ChoiceData.from_wide)(frame, **options)


def check_data(data: Any, *, needs_choices: str = "") -> Grouping:
    """Return the grouped rows of an argument that must be a `ChoiceData`.

    If the data must also have choices, `needs_choices` names what needs them, for the message.
    """
    if not isinstance(data, ChoiceData):
        raise InputError(
            f"data must be a ChoiceData, not a {type(data).__name__}; "
            "make one with ChoiceData.from_long or ChoiceData.from_wide"
        )
    if needs_choices and data._grouping.chosen is None:
        raise InputError(f"{needs_choices} needs choices; name the choice column of the data")
    return data._grouping


def _person_weights(grouping: Grouping) -> np.ndarray:
    """Return each person's checked sampling weight, or ones if the data have none."""
    name, table = grouping.roles.weight, grouping.table
    if name is None:
        return np.ones(len(grouping.people))
    values = table.to_numbers(table.column(name, "given as weight"))
    table.refuse_missing(name, np.isnan(values))
    if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
        raise InputError(
            f"weight {show(name)} is {values[wrong[0]]:g} in {table.describe_rows(wrong)}; "
            "weights must be finite and not negative"
        )
    if not values.any():
        raise InputError(f"weight {show(name)} is zero in every row; some must be positive")
    return grouping.per_person(values, f"weight {show(name)}", "each needs one weight")
