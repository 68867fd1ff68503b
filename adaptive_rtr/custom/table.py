"""The user's table, sorted into groups."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, label, show, unknown
from ..likelihood.groups import Groups
from ..likelihood.nesting import Nesting
from ..tables.frames import as_pandas, labels, plain
from ..tables.ranges import gather, offsets, owners


class Table:
    """The rows of each group. Groups are sorted by label, so the order of rows does not matter."""

    def __init__(self, table: Any, groups: Any, inner: Sequence[Any] = ()) -> None:
        """`inner` is empty, or holds the one argument that divides the groups into inner groups."""
        self._frame = frame = _as_frame(table)
        #: The names of the columns, and each row's number in the user's table.
        self.names, self.numbers = list(frame.columns), np.arange(len(frame))
        if groups is None:
            codes, self.labels = np.arange(len(frame)), frame.index
            seeds = codes
        else:
            column = self._given(groups, "groups")
            codes, values = pd.factorize(column, sort=True)
            self.labels = pd.Index(values, name=column.name)
            seeds = labels(values)
        #: The table's rows in sorted order, and where each group starts among them.
        self.order = np.argsort(codes, kind="stable")
        self.sizes = np.bincount(codes)
        self.starts = offsets(self.sizes)
        #: With one level of groups, each group is its own one inner group.
        self.nesting = Nesting(np.arange(len(self.sizes) + 1), self.starts)
        self.inner_labels: pd.Index | None = None
        for given in inner:
            self._divide(codes, given)
        rank = np.argsort(np.argsort(self.order[self.starts[:-1]]))
        self.groups = Groups(pd.util.hash_array(seeds, categorize=False), rank, self.sizes)
        self._columns: dict[Any, np.ndarray] = {}

    def _divide(self, codes: np.ndarray, given: Any) -> None:
        """Sort each group's rows into inner groups, whose labels may restart in each group."""
        if given is None:
            inner, values, name = np.arange(len(codes)), self._frame.index, None
        else:
            column = self._given(given, "groups")
            (inner, values), name = pd.factorize(column, sort=True), column.name
        self.order = np.lexsort((inner, codes))
        outer, inner = codes[self.order], inner[self.order]
        firsts = np.flatnonzero(np.diff(outer, prepend=-1) | np.diff(inner, prepend=-1))
        self.nesting = Nesting(offsets(np.bincount(outer[firsts])), np.append(firsts, len(codes)))
        self.inner_labels = pd.MultiIndex.from_arrays(
            [self.labels[outer[firsts]], pd.Index(values, name=name)[inner[firsts]]]
        )

    def __len__(self) -> int:
        return len(self.order)

    def of(self, groups: np.ndarray) -> Self:
        """Return the table of some groups. Its columns have the same types as the whole's."""
        part, (starts, rows) = copy.copy(self), gather(self.starts, groups)
        rows = self.order[rows]
        part.order, part.starts, part.sizes = np.arange(len(rows)), starts, self.sizes[groups]
        part.nesting, part.inner_labels = self.nesting.of(groups)[0], None
        part.labels, part.groups = self.labels[groups], self.groups.of(groups)
        part._frame, part.numbers = pd.DataFrame(), self.numbers[rows]
        part._columns = {name: self.column(name)[rows] for name in self.names}
        return part

    def contents(self) -> list[np.ndarray]:
        """Return hashes of the groups, and of the columns that have been read, for a checksum."""
        used = (
            pd.Series(self._columns[name][self.order])
            for name in self.names
            if name in self._columns
        )
        hashes = (
            pd.util.hash_pandas_object(
                each.astype(str) if each.dtype == object else each, index=False
            )
            for each in used
        )
        inner = [] if self.inner_labels is None else list(self.nesting)
        return [self.groups.keys, self.sizes, *inner, *(each.to_numpy() for each in hashes)]

    @property
    def columns_read(self) -> dict[Any, np.ndarray]:
        """The columns that have been asked for, by name."""
        return dict(self._columns)

    def checksum(self, names: list[Any]) -> str:
        """Return a checksum of some columns, whatever their types and the order of the rows."""
        columns = map(self.column, names)
        plain_types = (each.astype(float if each.dtype.kind in "biuf" else str) for each in columns)
        frame = pd.DataFrame(dict(enumerate(plain_types)))
        return f"{pd.util.hash_pandas_object(frame, index=False).sum() if names else 0:x}"

    def column(self, name: Any) -> np.ndarray:
        """Return a column in the user's order, with numbers in 64 bits so that none overflows."""
        if name not in self._columns:
            column = plain(self._frame[name])
            if column.dtype.kind in "biuf" and (column.dtype.kind == "f" or column.hasnans):
                values = column.to_numpy(float, na_value=np.nan)
            else:
                values = np.asarray(column)
            self._columns[name] = values.astype(np.int64) if values.dtype.kind in "iu" else values
        return self._columns[name]

    def rows_of(self, groups: np.ndarray) -> Rows:
        return Rows(self, self.order[gather(self.starts, groups)[1]])

    def group_of(self, row: int) -> Any:
        """Return the label of a row's group."""
        place = np.flatnonzero(self.order == row)[0]
        return self.labels.tolist()[np.searchsorted(self.starts, place, side="right") - 1]

    def inner_group_of_rows(self) -> np.ndarray:
        """Return a label like "school:pupil" for each row's inner group, in the user's order."""
        assert self.inner_labels is not None
        texts = np.array([":".join(map(label, each)) for each in self.inner_labels], dtype=object)
        return texts[owners(self.nesting.first_row)][np.argsort(self.order)]

    def clusters(self, given: Any) -> np.ndarray:
        """Return each group's cluster as a number, from a column's name or a value for each row."""
        codes = pd.factorize(self._given(given, "clusters"), sort=True)[0]
        return self._per_group(codes, "clusters")

    def weights(self, given: Any) -> np.ndarray:
        """Return each group's weight, from a column's name, a value for each row, or None."""
        if given is None:
            return np.ones(len(self.sizes))
        weights = pd.to_numeric(self._given(given, "weights"), errors="coerce").to_numpy(float)
        if len(bad := np.flatnonzero(~((weights >= 0) & (weights < np.inf)))) or not weights.any():
            where = f"row {bad[0]} has another value" if len(bad) else "all are zero"
            raise InputError(f"weights must be numbers from zero up, but {where}")
        return self._per_group(weights, "weights")

    def _given(self, given: Any, role: str) -> pd.Series:
        """The column that an argument stands for: by its name, or as a value for each row."""
        if not np.ndim(given):
            if given not in self._frame.columns:
                raise unknown("column", given, self.names, f"given as {role}")
            column = plain(self._frame[given])
        elif np.shape(given) == (len(self._frame),):
            column = pd.Series(np.asarray(given), name=getattr(given, "name", None))
        else:
            raise InputError(
                f"{role} must be a column's name, or one value for each of the "
                f"{len(self._frame)} rows, not of shape {np.shape(given)}"
            )
        if column.hasnans:
            row = np.flatnonzero(column.isna())[0]
            raise InputError(f"{role} has a missing value in row {row}; fill it, or drop that row")
        return column

    def _per_group(self, values: np.ndarray, role: str) -> np.ndarray:
        """Each group's one value, given a value for each row."""
        values = values[self.order]
        first = values[self.starts[:-1]]
        if len(differing := np.flatnonzero(values != np.repeat(first, self.sizes))):
            group = show(self.group_of(self.order[differing[0]]))
            raise InputError(f"{role} differ within group {group}; its rows must all have one")
        return first


class Rows(Mapping[Any, np.ndarray]):
    """What the user's function gets: each column as an array of shape (n, 1), made when asked."""

    def __init__(self, table: Table, places: np.ndarray) -> None:
        self.table, self.places = table, places
        self.used: dict[Any, np.ndarray] = {}

    def __getitem__(self, name: Any) -> np.ndarray:
        if name not in self.used:
            self.used[name] = values = self.table.column(name)[self.places, None]
            values.flags.writeable = False  # many calls share them
        return self.used[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.table.names)

    def __len__(self) -> int:
        return len(self.table.names)

    def part(self, some: Any) -> Rows:
        """Return some of these rows, by a slice or by their places."""
        return Rows(self.table, self.places[some])


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, Mapping) or getattr(getattr(table, "dtype", None), "names", None):
        try:
            table = pd.DataFrame(table)
        except ValueError as error:
            raise InputError(f"the table's columns must be of one length ({error})") from None
    frame = as_pandas(table)
    if not len(frame):
        raise InputError("the table has no rows")
    if len(repeated := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"the table has two columns named {show(repeated[0])}; rename one")
    return frame.copy()
