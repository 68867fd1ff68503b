"""`ChoiceData`: a table of choices whose structure has been checked."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, show
from adaptive_rtr.tables.frames import own_copy
from adaptive_rtr.tables.ranges import gather

from . import wide_columns
from .answers import group_rows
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
        if layout["optout"] is not None:  # a scenario may leave the opt-out out
            table = table.with_optout(layout["optout"], required=roles.best is not None)
        kind = checks.one_of("best_worst", layout["best_worst"], ("maxdiff", "sequential"))
        self._grouping = replace(
            group_rows(table, roles, bool(skip)), is_sequential=kind != "maxdiff"
        )
        #: One sampling weight for each person.
        self._weights = _person_weights(self._grouping)
        ids = [name for name in (roles.person, roles.situation) if name in original.columns]
        #: Warnings about suspect values, which every fit to these data repeats.
        self._data_warnings = [text for name in ids for text in rounded_ids(original[name])]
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
        worst : column name, optional
            What was picked as the worst, in the same form as `choice`, which is then the best.
        best_worst : {"maxdiff", "sequential"}, default "maxdiff"
            Whether the best and the worst were picked as a pair, or the worst after the best from
            the remaining alternatives.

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
        roles = Roles(choice, alt, situation, person, available, weight, rank, worst)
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
            for what was not ranked.
        worst : column name, optional
            The label or code of the worst alternative. `choice` is then the best.
        best_worst : {"maxdiff", "sequential"}, default "maxdiff"
            Whether the best and the worst were picked as a pair, or the worst after the best from
            the remaining alternatives.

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
        codes = wide_columns.alternative_codes(table, choice, alternatives, optout)
        if optout is not None:
            optout = wide_columns.optout_label(table, choice, codes, optout)
        reserved = {choice, situation, person, weight, worst}
        columns = wide_columns.find_attributes(table, list(codes), sep, attributes, reserved)
        if alternatives is None:
            wide_columns.check_inferred_alternatives(
                table, choice, list(codes), columns, optout, sep
            )
        roles = Roles(choice, None, situation, person, available, weight, rank, worst)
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
        Unavailable rows get zero, and those of an unanswered situation NaN.
        """
        full, index = self._grouping.table.on_frame(values), self._original.index
        if self._grouping.skipped is not None:
            full[self._grouping.skipped] = np.nan
        if self._layout["layout"] == "long":
            return pd.Series(full, index=index, name=name)
        columns = list(self._layout["alternatives"])
        return pd.DataFrame(full.reshape(len(columns), -1).T, index=index, columns=columns)

    def _with_answers(
        self, ranks: np.ndarray, worst: np.ndarray | None, by_person: Mapping[str, np.ndarray]
    ) -> ChoiceData:
        """Return the same data with other answers, such as simulated ones.

        `ranks` has each row's rank or 0, so 1 marks a choice. `worst` has the worst rows, if any.
        `by_person` has further columns, with a value for each person.
        """
        frame, layout = self.frame, dict(self._layout)
        for column, values in by_person.items():
            frame[column] = self._person_column(values)
        if (name := layout["rank"]) is not None:
            laid_out = self._in_original_layout(ranks, name).replace(0, np.nan)
            if rank_columns := self._grouping.table.wide_columns.get(name):  # wide format
                for alternative, column in rank_columns.items():
                    frame[column] = laid_out[alternative].to_numpy()
            else:
                frame[name] = laid_out.to_numpy()
            return from_layout(frame, **layout)
        layout["choice"] = "choice" if layout["choice"] is None else layout["choice"]
        frame[layout["choice"]] = self._answer_column(ranks == 1)
        if worst is not None:
            frame[layout["worst"]] = self._answer_column(np.isin(np.arange(len(ranks)), worst))
        return from_layout(frame, **layout)

    def _person_column(self, values: np.ndarray) -> np.ndarray:
        """Return each person's value in their rows of the user's table, and NaN in unused rows."""
        person = self._in_original_layout(1 + self._grouping.person_of_row, "person")
        numbers = np.nan_to_num(person.to_numpy().reshape(len(person), -1).max(axis=1))
        return np.r_[np.nan, values][numbers.astype(int)]

    def _answer_column(self, flags: np.ndarray) -> Any:
        """Return the column that selects the flagged rows: 1/0 if long, and codes if wide."""
        laid_out = (self._in_original_layout(flags, "flag").to_numpy() == 1).astype(int)
        if self._layout["layout"] == "long":
            return laid_out
        codes = pd.Index(list(self._layout["alternatives"].values()))
        return codes[laid_out.argmax(1)].where(laid_out.any(1))

    def _subsample(self, rows: int) -> ChoiceData:
        """Return a systematic sample of the people with about `rows` rows, or all if they fit."""
        grouping = self._grouping
        step = math.ceil(len(grouping.table) / rows)
        people = np.flatnonzero(self._weights)[::step]
        if step == 1:
            return self
        first_situation, situations = gather(grouping.first_situation, people)
        first_row, kept = gather(grouping.first_row, situations)
        assert grouping.chosen is not None
        shifts = first_row[:-1] - grouping.first_row[situations]  # of each situation's rows
        data = copy.copy(self)
        data._weights = self._weights[people]
        data._grouping = replace(
            grouping,
            table=replace(
                grouping.table,
                frame=grouping.table.frame.take(grouping.table.positions[kept]),
                rows=None,
            ),
            first_row=first_row,
            first_situation=first_situation,
            people=grouping.people[people],
            input_order=grouping.input_order[people],
            chosen=grouping.chosen[situations] + shifts,
            ranks=None if grouping.ranks is None else grouping.ranks[kept],
            worst=None if grouping.worst is None else grouping.worst[situations] + shifts,
        )
        return data

    def _with_optout(self, optout: Any) -> ChoiceData:
        """Return the data with a fit's opt-out marked, for use as a scenario, which may lack it."""
        table = self._grouping.table
        if optout is None or table.has_optout:
            return self
        whole = replace(table, rows=None).with_optout(optout, required=False)
        data = copy.copy(self)
        data._grouping = replace(self._grouping, table=replace(whole, rows=table.rows))
        return data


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
