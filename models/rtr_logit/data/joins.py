"""Joins the tables in which surveys come: a design, its answers, and people's characteristics."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, label, listing, note, show
from adaptive_rtr.tables.frames import as_pandas
from adaptive_rtr.tables.ranges import gather, offsets, owners

from .. import limits
from .labels import ValueLabels, find_label, meaning
from .table import NO_ROW, ROW_OF, Table, factorize


def join_design(
    answers: pd.DataFrame,
    design: pd.DataFrame,
    *,
    person: Hashable,
    situation: Hashable,
    choice: Hashable = "choice",
    tasks: Iterable[Hashable] = (),
    fixed_tasks: Iterable[Hashable] = (),
    version: Hashable | None = None,
    design_version: Hashable | None = None,
    alt: Hashable | None = None,
    optout: Hashable | None = None,
) -> pd.DataFrame:
    """The design's rows for each task that each person answered, with the answer as `choice`.

    The result is long or wide as the design is. Blank answers are left out, and counted in a note.

    Args:
        answers: A row for each person, with a column for each of `tasks`. Or a row for each
            answer, with the columns `situation` and `choice`. Its other columns come along.
        design: What was shown in each task, which its column `situation` numbers.
        tasks: The answers' columns, in the order of a version's task numbers.
        fixed_tasks: The same for version 0, which everyone sees. These may be among `tasks`
            instead, if no other version uses their numbers.
        version: The column that says which version, or block, of the design a person saw.
        design_version: That column in the design, if it has another name there.
        alt: The design's column of alternatives. With `optout`, a design that lacks that
            alternative gets a blank row for it in every task.
    """
    given, shown = Table(as_pandas(answers, "answers")), Table(as_pandas(design, "design"))
    own, fixed = _columns("tasks", tasks), _columns("fixed_tasks", fixed_tasks)
    if version is not None:
        design_version = version if design_version is None else design_version
    elif design_version is not None:
        raise InputError("design_version needs version, the column for it among the answers")
    keys = [name for name in (design_version, situation) if name is not None]
    if alt is not None and optout is not None:
        shown = _with_optout_rows(shown, keys, alt, optout)
    plan = _Plan.of(shown, design_version, situation)

    columns = [*own, *fixed] or [choice]
    picks = pd.concat([_as_codes(given, name) for name in columns], axis=1).to_numpy(dtype=object)
    rows, slots = np.nonzero(answered := pd.notna(picks))
    if not len(rows):
        raise InputError(f"there is no answer at all in {listing(columns)}")
    asked = Table(given.frame, rows)
    versions = plan.versions_of(asked, version)
    if own or fixed:
        _refuse_repeats(given, person, "the answers")
        places = plan.by_order(versions, len(own), len(fixed))[versions, slots]
    else:
        places = plan.by_number(versions, asked, situation)
    if not answered.all():
        silent = (~answered.any(axis=1)).sum() if own else 0
        note(
            f"{(~answered).sum():,} of {answered.size:,} tasks were skipped, and are left out"
            + f"; {silent:,} of the people answered none" * bool(silent)
        )

    answer, design_rows = plan.rows_of(places)
    used = {*columns, *([] if own or fixed else [situation]), *({version} & set(keys) - {person})}
    rest = given.frame.drop(columns=list(used))
    joined = _side_by_side(
        ("design", shown.frame.drop(columns=person, errors="ignore"), design_rows),
        ("answers", rest, rows[answer]),
    )
    if choice in joined:
        raise InputError(f"there is a column {show(choice)} already; give choice another name")
    joined[choice] = pd.Series(picks[rows, slots]).infer_objects().array.take(answer)
    joined[situation] = plan.numbers.take(places[answer]).array
    declared = ValueLabels.of(given.frame)
    codes = {code: text for name in columns for code, text in declared.get(name, {}).items()}
    return ValueLabels(ValueLabels.of(joined) | ({choice: codes} if codes else {})).attach(joined)


def join_people(
    table: pd.DataFrame,
    people: pd.DataFrame,
    *,
    person: Hashable,
    people_id: Hashable | None = None,
) -> pd.DataFrame:
    """A table with each person's characteristics, from another with a row for each person.

    `people_id` is the column of ids in `people`, if it is not named like `person`. Whoever is not
    listed there gets gaps, and is counted in a note.
    """
    left, right = Table(as_pandas(table)), Table(as_pandas(people, "people"))
    people_id = person if people_id is None else people_id
    _refuse_repeats(right, people_id, "the people's table")
    codes, ids = left.codes(person, "given as person")
    places = _places(ids, right.column(people_id))
    if (absent := places < 0).all():
        raise InputError(
            f"no id in column {show(person)}, such as {show(ids[0])}, is in column "
            f"{show(people_id)} of the people's table; set people_id to the right column"
        )
    if absent.any():
        note(
            f"{absent.sum():,} of {len(ids):,} people are not in the people's table, and have gaps "
            f"for its columns: {listing(ids[absent])}"
        )
    traits = ("people", right.frame.drop(columns=people_id), places[codes])
    return _side_by_side(("table", left.frame, left.positions), traits)


@dataclass(frozen=True)
class _Plan:
    """A design's tasks, in the order of their versions and numbers."""

    versions: pd.Index
    version: np.ndarray
    number: pd.Index
    #: The design's rows, task after task, and where each task starts among them.
    rows: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, design: Table, version: Hashable | None, situation: Hashable) -> Self:
        block, versions = np.zeros(len(design), dtype=np.int64), pd.Index([1])
        if version is not None:
            block, versions = design.codes(version, "in the design")
        task, numbers = design.codes(situation, "in the design")
        if not all(isinstance(meaning(each), int | float) for each in numbers):
            task, numbers = pd.factorize(design.column(situation))  # names keep the design's order
        key = block.astype(np.int64) * len(numbers) + task
        distinct, sizes = np.unique(key, return_counts=True)
        block, task = np.divmod(distinct, len(numbers))
        return cls(versions, block, numbers[task], np.argsort(key, kind="stable"), offsets(sizes))

    @property
    def fixed(self) -> np.ndarray:
        return np.flatnonzero(self.version == find_label(0, list(map(label, self.versions))))

    @property
    def overlaps(self) -> bool:
        """Whether version 0 numbers its tasks as the others do theirs."""
        return bool(self.number.delete(self.fixed).isin(self.number[self.fixed]).any())

    @property
    def numbers(self) -> pd.Index:
        """Numbers that tell one person's tasks apart: fixed tasks come last, where they must."""
        numbers = self.number.to_numpy(dtype=object, copy=True)
        if self.overlaps and self.number.dtype.kind in "iuf":
            numbers[self.fixed] = self.number.max() + 1 + np.arange(len(self.fixed))
        elif self.overlaps:
            numbers[self.fixed] = [f"fixed {each}" for each in numbers[self.fixed]]
        return pd.Index(numbers).infer_objects()

    def versions_of(self, answers: Table, name: Hashable | None) -> np.ndarray:
        if name is None:
            return np.zeros(len(answers), dtype=np.int64)
        codes, values = answers.codes(name, "in the answers")
        if (places := _places(values, self.versions)[codes]).min() < 0:
            row = int(places.argmin())
            raise InputError(
                f"column {show(name)} has {show(values[codes[row]])} in {answers.place(row)} of "
                f"the answers, and the design has only {listing(self.versions)}; check that it is "
                "the design that was fielded"
            )
        return places

    def by_order(self, versions: np.ndarray, own: int, fixed: int) -> np.ndarray:
        """For each version that somebody saw, the task that each column of answers is for."""
        seen = np.unique(versions)
        first = np.searchsorted(self.version, range(len(self.versions) + 1))
        common = self.fixed[~np.isin(self.version[self.fixed], seen)]  # or 0 is a block like others
        if fixed not in (0, len(common)):
            raise InputError(
                f"fixed_tasks names {fixed} column(s), and version 0 has {len(common)} task(s)"
            )
        table, has_all = np.zeros((len(self.versions), own + fixed), dtype=np.int64), bool(fixed)
        for version in seen:
            tasks = np.arange(*first[version : version + 2])
            if not fixed and own == len(tasks) + len(common) and not self.overlaps:
                tasks, has_all = np.append(tasks, common), True
                tasks = tasks[self.number[tasks].argsort()] if len(common) else tasks
            if own != len(tasks):
                raise InputError(
                    f"tasks names {own} column(s), and version {show(self.versions[version])} of "
                    f"the design has {len(tasks)} task(s); name one for each"
                    + ", and those for version 0 in fixed_tasks"
                    * bool(len(common))
                )
            table[version] = np.append(tasks, common[:fixed])
        if len(common) and not has_all:
            note(f"the {len(common)} task(s) of version 0 are left out (else set fixed_tasks)")
        return table

    def by_number(self, versions: np.ndarray, answers: Table, situation: Hashable) -> np.ndarray:
        """The task with each answer's number in its version or, failing that, in version 0."""
        codes, values = answers.codes(situation, "in the answers, as no tasks are named")
        task, numbers = pd.factorize(self.number)
        asked = _places(values, numbers)[codes]
        known = pd.MultiIndex.from_arrays([self.version, task])
        places = known.get_indexer(pd.MultiIndex.from_arrays([versions, asked]))
        common = np.append(self.fixed, -1)[pd.Index(task[self.fixed]).get_indexer(asked)]
        if (places := np.where(places < 0, common, places)).min() < 0:
            row = int(places.argmin())
            raise InputError(
                f"{answers.place(row)} of the answers is for task {show(values[codes[row]])}, "
                f"which version {show(self.versions[versions[row]])} of the design does not have"
            )
        return places

    def rows_of(self, tasks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of these tasks, the task's place among them, and the design's row."""
        starts, places = gather(self.starts, tasks)
        return owners(starts), self.rows[places]


def _columns(option: str, names: Any) -> list[Hashable]:
    if isinstance(names, str | dict) or not isinstance(names, Iterable):
        raise InputError(f'{option} must list columns, like ["task1", "task2"], not {show(names)}')
    return list(names)


def _as_codes(answers: Table, name: Hashable) -> pd.Series:
    codes, values = factorize(answers.column(name, "in the answers"), sort=False)
    values = ValueLabels.of(answers.frame).as_codes(name, values)
    tidied = [meaning(each) if label(meaning(each)) == label(each) else each for each in values]
    return pd.Series(np.array([*(each if each != "" else None for each in tidied), None])[codes])


def _with_optout_rows(design: Table, keys: list[Hashable], alt: Hashable, optout: Any) -> Table:
    if (
        design.find(alt, optout, list(map(label, design.codes(alt, "in the design")[1])))
        is not None
    ):
        return design
    note(f"the design has no alternative {show(optout)}, so each task gets it as the opt-out")
    added = pd.concat([design.column(name, "in the design") for name in keys], axis=1)
    added = added.drop_duplicates()
    added = added.set_axis([NO_ROW] * len(added))
    added[alt] = optout if np.isscalar(optout) else label(optout)
    return Table(ValueLabels.of(design.frame).attach(pd.concat([design.frame, added])))


def _refuse_repeats(table: Table, name: Hashable, what: str) -> None:
    codes, ids = table.codes(name, f"in {what}")
    if len(ids) < len(table):
        code = np.bincount(codes).argmax()
        raise InputError(
            f"{show(ids[code])} is in {table.place(np.flatnonzero(codes == code))} of {what}, "
            f"which should have one row for each id in column {show(name)}; keep one"
        )


def _places(wanted: pd.Index, known: Any) -> np.ndarray:
    """Each value's place among the known ones, or −1. One file's 007 may be another's 7."""
    spellings = {label(each): place for place, each in enumerate(known)}
    places = np.array([spellings.get(label(each), -1) for each in wanted], dtype=np.int64)
    if (unmatched := np.flatnonzero(places < 0)).size:
        taken, meanings = set(places.tolist()), dict[Any, int]()
        for place, each in enumerate(known):
            meanings[meaning(each)] = -1 if place in taken or meaning(each) in meanings else place
        places[unmatched] = [meanings.get(meaning(each), -1) for each in wanted[unmatched]]
    return places


def _side_by_side(*parts: tuple[str, pd.DataFrame, np.ndarray]) -> pd.DataFrame:
    """Some rows of each frame, or gaps for −1, indexed by where they came from."""
    size, width = len(parts[0][2]), sum(frame.shape[1] for _, frame, _ in parts)
    if size * width > limits.TABLE_CELLS:
        raise InputError(
            f"joined, the tables have {size:,} rows of {width:,} columns, over the limit of "
            f"{limits.TABLE_CELLS:,} cells; drop unused columns"
        )
    names: list[Hashable] = []
    columns, levels, labels = [], dict[str, Any](), ValueLabels()
    for what, frame, rows in parts:
        origins = frame.index.to_frame(index=False)
        if not all(str(name).startswith(ROW_OF) for name in origins):
            origins = pd.DataFrame({ROW_OF + what: frame.index.to_flat_index()})
        for name, origin in origins.items():
            levels[name] = np.where(rows < 0, NO_ROW, origin.to_numpy()[rows])
        earlier = set(names)
        for at, name in enumerate(frame.columns):
            names.append(f"{name} ({what})" if name in earlier else name)
            if name in earlier:
                note(f"two tables have a column {show(name)}; the second is {show(names[-1])}")
            if name in (declared := ValueLabels.of(frame)):
                labels[names[-1]] = declared[name]
            columns.append(frame.iloc[:, at].array.take(rows, allow_fill=bool((rows < 0).any())))
    index = pd.MultiIndex.from_arrays(list(levels.values()), names=list(levels))
    joined = pd.DataFrame(dict(enumerate(columns)), index=index).set_axis(names, axis=1)
    return labels.attach(joined)
