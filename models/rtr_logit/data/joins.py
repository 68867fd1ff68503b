"""Joins the tables in which surveys come: a design, its answers, and people's characteristics."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, note, show
from adaptive_rtr.tables.frames import as_pandas

from .. import limits
from .answer_columns import AnswerColumns, column_list
from .design_tasks import DesignTasks
from .labels import ValueLabels, match_ids
from .table import NO_ROW, SOURCE_ROW_PREFIX, Table


def join_design(
    answers: pd.DataFrame,
    design: pd.DataFrame,
    *,
    person: Hashable,
    situation: Hashable,
    choice: Hashable = "choice",
    tasks: Iterable[Hashable | list[Hashable]] = (),
    fixed_tasks: Iterable[Hashable | list[Hashable]] = (),
    version: Hashable | None = None,
    design_version: Hashable | None = None,
    alt: Hashable | None = None,
    optout: Hashable | None = None,
    would_buy: Hashable = "would_buy",
    would_buy_tasks: Iterable[Hashable] = (),
) -> pd.DataFrame:
    """Join a conjoint survey's answers to the experimental design that was shown.

    The result has the design's rows for each task that each person answered. Tasks with a
    missing answer are left out, and counted in a note on standard error.

    Parameters
    ----------
    answers : DataFrame
        Either a row for each person, with a column for each of `tasks`; or a row for each answer,
        with the columns `situation` and `choice`. It may be from pandas or polars.
    design : DataFrame
        What was shown in each task, in long format (a row for each alternative) or in wide format
        (a row for each task). It may be from pandas or polars.
    person : column name
        The column of `answers` that identifies the person.
    situation : column name
        The column of `design` that numbers the tasks within a version.
    choice : column name, default "choice"
        The result's column for the answer. If `answers` has a row for each answer, it is also
        the column that holds the answer there.
    tasks : list of column names, default ()
        The columns of `answers` that hold the answers, in the order of a version's task numbers.
        Leave it out if `answers` has a row for each answer. For an allocation, counts or ranks,
        each task is a list with a column for each concept, in the order of `alt`.
    fixed_tasks : list of column names, default ()
        The columns with the answers to version 0 of the design: the fixed (holdout) tasks that
        everyone sees. They may be listed in `tasks` instead, if no other version uses their
        numbers. If they are in neither, they are left out.
    version : column name, optional
        The column of `answers` that says which version (block) of the design a person saw. Leave
        it out if everyone saw the same tasks.
    design_version : column name, optional
        The column of `design` that holds the version. The default is `version`.
    alt : column name, optional
        The column of a long design that names the alternative. It is needed only with `optout`.
    optout : label, optional
        The answer that means "none of these". If `alt` is given and the design has no such
        alternative, each task gets a row for it, with missing values for the attributes.
    would_buy : column name, default "would_buy"
        The result's column for the answers in `would_buy_tasks`.
    would_buy_tasks : list of column names, default ()
        The second answers of a dual-response None: a column for each of `tasks`, and then for each
        of `fixed_tasks`. Write "" for a task that did not ask.

    Returns
    -------
    pandas.DataFrame
        A table in the design's format, long or wide. It has the design's columns, the other
        columns of `answers`, and the column `choice`, which holds the answer on every row of its
        task. Fixed tasks are renumbered in `situation` if other tasks have their numbers. The
        index has the levels "row of the design" and "row of the answers", so that later error
        messages point into both tables.

    Raises
    ------
    InputError
        If a person is listed twice, if the design lacks a version or a task of the answers, or if
        the number of columns in `tasks` or `fixed_tasks` does not match the design.

    See Also
    --------
    join_people : Add people's characteristics.
    ChoiceData.from_long, ChoiceData.from_wide : Turn the result into choice data.

    Examples
    --------
    Two people answered the same two tasks, each with two concepts:

    >>> import pandas as pd
    >>> from rtr_logit import ChoiceData, join_design
    >>> design = pd.DataFrame(
    ...     {"task": [1, 1, 2, 2], "concept": [1, 2, 1, 2], "price": [10, 12, 15, 11]}
    ... )
    >>> answers = pd.DataFrame({"id": ["A", "B"], "q1": [1, 2], "q2": [2, 2]})
    >>> table = join_design(answers, design, person="id", situation="task", tasks=["q1", "q2"])
    >>> table.reset_index(drop=True).head(4)
       task  concept  price id  choice
    0     1        1     10  A       1
    1     1        2     12  A       1
    2     2        1     15  A       2
    3     2        2     11  A       2
    >>> ChoiceData.from_long(table, choice="choice", situation="task", alt="concept", person="id")
    <ChoiceData: 4 situations of 2 people>
    """
    answer_table = Table(as_pandas(answers, "answers"))
    design_table = Table(as_pandas(design, "design"))
    tasks, fixed_tasks = column_list("tasks", tasks), column_list("fixed_tasks", fixed_tasks)
    if version is not None:
        design_version = version if design_version is None else design_version
    elif design_version is not None:
        raise InputError("design_version needs version, the column for it among the answers")
    task_keys = [name for name in (design_version, situation) if name is not None]
    if alt is not None and optout is not None:
        design_table = _with_optout_rows(design_table, task_keys, alt, optout)
    design_tasks = DesignTasks.of(design_table, design_version, situation)

    # Find each answer that was given, by its row and column, and the task that it is for.
    has_row_per_person = bool(tasks or fixed_tasks)
    given = {choice: AnswerColumns.of(answer_table, [*tasks, *fixed_tasks] or [choice])}
    if second := column_list("would_buy_tasks", would_buy_tasks):
        if len(second) != len(tasks) + len(fixed_tasks) or would_buy == choice:
            raise InputError(
                f"would_buy_tasks names {len(second)} column(s); name one for each of the "
                f"{len(tasks) + len(fixed_tasks)} in tasks and fixed_tasks, and give would_buy "
                "another name than choice"
            )
        given[would_buy] = AnswerColumns.of(answer_table, second)
    is_answered = given[choice].is_answered
    rows, columns = np.nonzero(is_answered)
    if not len(rows):
        raise InputError(f"there is no answer at all in {listing(given[choice].all_names)}")
    row_per_answer = Table(answer_table.frame, rows)
    versions = design_tasks.versions_of(row_per_answer, version)
    if has_row_per_person:
        _check_unique_ids(answer_table, person, "the answers")
        by_column = design_tasks.tasks_by_column(versions, len(tasks), len(fixed_tasks))
        task_of_answer = by_column[versions, columns]
    else:
        task_of_answer = design_tasks.tasks_by_number(versions, row_per_answer, situation)
    if not is_answered.all():
        message = (
            f"{(~is_answered).sum():,} of {is_answered.size:,} tasks were skipped, and are left out"
        )
        if tasks and (without_answers := (~is_answered.any(axis=1)).sum()):
            message += f"; {without_answers:,} of the people answered none"
        note(message)

    # Leave out the answers' columns that `choice` replaces, and the keys that the design has too.
    dropped = {name for each in given.values() for name in each.all_names}
    if not has_row_per_person:
        dropped.add(situation)
    if version in task_keys and version != person:
        dropped.add(version)
    answer_of_row, design_rows = design_tasks.rows_of(task_of_answer)
    joined = _join_columns(
        _Part("design", design_table.frame.drop(columns=person, errors="ignore"), design_rows),
        _Part("answers", answer_table.frame.drop(columns=list(dropped)), rows[answer_of_row]),
    )
    joined[situation] = design_tasks.situation_ids.take(task_of_answer[answer_of_row]).array
    given[choice].check_sizes(columns, np.bincount(answer_of_row))
    in_order = np.arange(len(design_rows))
    if given[choice].is_by_concept and alt is not None:
        in_order = np.lexsort(
            [design_table.codes(alt, "in the design")[0][design_rows], answer_of_row]
        )
    places = np.argsort(in_order) - np.searchsorted(answer_of_row, answer_of_row)
    labels = ValueLabels(ValueLabels.of(joined))
    for name, own in given.items():
        if name in joined:
            option = "choice" if name == choice else "would_buy"
            raise InputError(f"there is a column {show(name)} already; give {option} another name")
        joined[name] = own.column(rows[answer_of_row], columns[answer_of_row], places)
        if codes := own.value_labels(ValueLabels.of(answer_table.frame)):
            labels[name] = codes
    return labels.attach(joined)


def join_people(
    table: pd.DataFrame,
    people: pd.DataFrame,
    *,
    person: Hashable,
    people_id: Hashable | None = None,
) -> pd.DataFrame:
    """Add people's characteristics, such as age or income, to each of their rows in a table.

    This is a left join on the person's id. Ids that are spelled differently, such as "007" and 7,
    are matched where that is unambiguous. People who are not in `people` get missing values, and
    are counted in a note on standard error.

    Parameters
    ----------
    table : DataFrame
        The choices, in long or wide format. It may be from pandas or polars.
    people : DataFrame
        One row for each person. It may be from pandas or polars.
    person : column name
        The column of `table` that identifies the person.
    people_id : column name, optional
        The column of `people` that holds the same ids. The default is `person`.

    Returns
    -------
    pandas.DataFrame
        The rows of `table` in their order, with its columns and then those of `people`, except
        `people_id`. A name that both tables have gets the suffix " (people)" the second time. The
        index has a level for the row of each source table, the last being "row of the people", so
        that later error messages point into each.

    Raises
    ------
    InputError
        If an id is missing, if `people` has an id twice, or if no id matches.

    See Also
    --------
    join_design : Join answers to an experimental design.

    Examples
    --------
    >>> import pandas as pd
    >>> from rtr_logit import join_people
    >>> trips = pd.DataFrame({"id": [7, 7, 12], "mode": ["bus", "car", "car"]})
    >>> people = pd.DataFrame({"respondent": ["012", "007"], "age": [58, 31]})
    >>> join_people(trips, people, person="id", people_id="respondent").reset_index(drop=True)
       id mode  age
    0   7  bus   31
    1   7  car   31
    2  12  car   58
    """
    left, right = Table(as_pandas(table)), Table(as_pandas(people, "people"))
    people_id = person if people_id is None else people_id
    _check_unique_ids(right, people_id, "the people's table")
    person_of_row, ids = left.codes(person, "given as person")
    row_of_person = match_ids(ids, right.column(people_id))
    absent = row_of_person < 0
    if absent.all():
        raise InputError(
            f"no id in column {show(person)}, such as {show(ids[0])}, is in column "
            f"{show(people_id)} of the people's table; set people_id to the right column"
        )
    if absent.any():
        note(
            f"{absent.sum():,} of {len(ids):,} people are not in the people's table, and have "
            f"missing values for its columns: {listing(ids[absent])}"
        )
    return _join_columns(
        _Part("table", left.frame, left.positions),
        _Part("people", right.frame.drop(columns=people_id), row_of_person[person_of_row]),
    )


def _with_optout_rows(design: Table, keys: list[Hashable], alt: Hashable, optout: Any) -> Table:
    """Return the design with an opt-out in each task, unless it has that alternative already.

    `keys` are the columns that identify a task.
    """
    _, alternatives = design.codes(alt, "in the design")
    if design.find(alt, optout, list(map(label, alternatives))) is not None:
        return design
    note(f"the design has no alternative {show(optout)}, so each task gets it as the opt-out")
    for name in keys:  # refuse a missing key here, while every row is one of the user's
        design.codes(name, "in the design")
    added = pd.concat([design.column(name) for name in keys], axis=1)
    added = added.drop_duplicates()
    added = added.set_axis([NO_ROW] * len(added))
    added[alt] = optout if np.isscalar(optout) else label(optout)
    return Table(ValueLabels.of(design.frame).attach(pd.concat([design.frame, added])))


def _check_unique_ids(table: Table, name: Hashable, table_name: str) -> None:
    codes, ids = table.codes(name, f"in {table_name}")
    if len(ids) < len(table):
        code = np.bincount(codes).argmax()
        raise InputError(
            f"{show(ids[code])} is in {table.describe_rows(np.flatnonzero(codes == code))} of "
            f"{table_name}, which should have one row for each id in column {show(name)}; keep one"
        )


class _Part(NamedTuple):
    """One table's part in a join."""

    #: What messages and the joined index call the table.
    name: str
    frame: pd.DataFrame
    #: The position in `frame` of each joined row, or −1 for a row of missing values.
    rows: np.ndarray


def _join_columns(*parts: _Part) -> pd.DataFrame:
    """Return the parts side by side, with an index level for the source rows of each."""
    n_rows, n_columns = len(parts[0].rows), sum(part.frame.shape[1] for part in parts)
    if n_rows * n_columns > limits.TABLE_CELLS:
        raise InputError(
            f"joined, the tables have {n_rows:,} rows of {n_columns:,} columns, over the limit of "
            f"{limits.TABLE_CELLS:,} cells; drop unused columns"
        )
    names: list[Hashable] = []
    columns, levels, labels = [], dict[str, Any](), ValueLabels()
    for table_name, frame, rows in parts:
        source_rows = frame.index.to_frame(index=False)
        is_joined_already = all(str(level).startswith(SOURCE_ROW_PREFIX) for level in source_rows)
        if not is_joined_already:
            level = SOURCE_ROW_PREFIX + table_name
            source_rows = pd.DataFrame({level: frame.index.to_flat_index()})
        for level, row_labels in source_rows.items():
            dtype = np.int64 if row_labels.dtype.kind == "i" else object  # which holds NO_ROW too
            levels[level] = np.where(rows < 0, NO_ROW, row_labels.to_numpy(dtype)[rows])

        taken, declared = set(names), ValueLabels.of(frame)
        has_missing_rows = bool((rows < 0).any())
        for position, name in enumerate(frame.columns):
            new_name = name
            if name in taken:
                new_name = f"{name} ({table_name})"
                note(f"two tables have a column {show(name)}; the second is {show(new_name)}")
            if name in declared:
                labels[new_name] = declared[name]
            names.append(new_name)
            columns.append(frame.iloc[:, position].array.take(rows, allow_fill=has_missing_rows))
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    joined = pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(names, axis=1)
    return labels.attach(joined)
