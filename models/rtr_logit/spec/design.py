"""The design matrix of a model on one data set, and the other arrays that the kernel reads."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from scipy.sparse import csr_array

from adaptive_rtr.errors import InputError, show
from adaptive_rtr.likelihood.groups import Groups
from adaptive_rtr.likelihood.mixture import log_shares
from adaptive_rtr.tables.ranges import offsets, select

from .. import limits
from ..data.grouping import Grouping
from .columns import term_columns
from .formula import Formula
from .nests import EMPTY_TREE, NO_NESTS, ONE, Tree
from .specification import Specification
from .stages import Stages
from .written.linearization import derivative_columns

#: Larger attributes are refused, since their squares and sums could overflow.
MAX_ATTRIBUTE = 1e50
#: In a column's typical size, values are capped at this many medians. A lower cap would understate
#: a skewed column, and a higher one would let a few outliers set its scale.
OUTLIER_CAP = 30.0
#: With more than this share of non-zero entries, a design is stored with its zeros. Skipping so few
#: would save less time than the copy costs in memory.
DENSE_SHARE = 0.9
#: One type for all designs, since each other would need compiling for.
COLUMN_TYPE = np.uint16

_EVERY_COLUMN: WeakValueDictionary[int, np.ndarray] = WeakValueDictionary()
_SHIFT_RULE = "a mean shift needs one value for each, so write it as an interaction instead"
_MEMBERSHIP_RULE = "a person stays in one class, so membership needs one value for each"
_LATENT_RULE = "a latent variable describes a person, so its formula needs one value for each"


class Panel(NamedTuple):
    """Choices as nested ranges: people hold situations, which hold rows, which hold entries.

    A row is an available alternative's attributes minus those of its situation's reference
    alternative (the chosen one, where there is one). The reference has no row, and zeros need
    no entry. This is the compressed sparse row format, with columns in ascending order.
    """

    #: Where each person's situations, each situation's rows, and each row's entries start. Each
    #: array ends with the total.
    first_situation: np.ndarray
    first_row: np.ndarray
    first_entry: np.ndarray
    column: np.ndarray
    value: np.ndarray
    #: People × the characteristics that shift their means.
    traits: np.ndarray
    #: It has no leaves for a logit without nests or scales.
    tree: Tree
    #: The number of choices that each situation counts as. It is empty if all count as one.
    weight: np.ndarray

    @property
    def widest_situation(self) -> int:
        return int(np.diff(self.first_row).max(initial=0))

    @property
    def rows_per_person(self) -> np.ndarray:
        return np.diff(self.first_row[self.first_situation])

    @property
    def entries_per_person(self) -> np.ndarray:
        return np.diff(self.first_entry[self.first_row[self.first_situation]].astype(int))


@dataclass(frozen=True, eq=False)
class Design:
    """A model's design matrix on one data set, with the people and situations of its rows.

    Each row is an alternative's attributes minus those of its situation's reference alternative.
    `Panel` describes the layout, and `panel` is the same matrix in sparse form, for compiled code.
    A situation here is a single choice: a ranking makes several, as `stages` explains.
    """

    first_situation: np.ndarray
    first_row: np.ndarray
    #: Rows × coefficients.
    differences: np.ndarray
    #: People × the characteristics that shift their means.
    traits: np.ndarray
    #: Each person's seed, from their label, and their position in the order of appearance.
    keys: np.ndarray
    rank: np.ndarray
    #: The rows of the grouping that serve as references, and the others, which are the design's.
    references: np.ndarray
    others: np.ndarray
    #: People × the characteristics that predict their class, starting with a constant.
    membership_traits: np.ndarray
    tree: Tree | None
    #: `Stages.weights`.
    situation_weights: np.ndarray | None = None

    @property
    def members(self) -> np.ndarray:
        """`membership_traits`, under the name by which the toolkit's `Mixture` reads it."""
        return self.membership_traits

    @property
    def n_people(self) -> int:
        return len(self.keys)

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.keys, self.rank, self.rows_per_person)

    def of(self, groups: np.ndarray) -> Design:
        """Return the design of the people at these positions, where −1 gives no situations."""
        first_situation, situations = select(self.first_situation, groups)
        first_row, rows = select(self.first_row, situations)
        return Design(
            first_situation,
            first_row,
            self.differences[rows],
            self.traits[groups],
            self.keys[groups],
            self.rank[groups],
            references=self.references[situations],
            others=self.others[rows],
            membership_traits=self.membership_traits[groups],
            tree=self.tree and self.tree.of(situations, rows),
            situation_weights=None
            if self.situation_weights is None
            else self.weights_of(situations),
        )

    def weights_of(self, situations: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the number of choices that some situations, by default all, each count as."""
        if self.situation_weights is None:
            return np.ones(len(self.references[situations]))
        return self.situation_weights[situations]

    @cached_property
    def rows_per_person(self) -> np.ndarray:
        return np.diff(self.first_row[self.first_situation])

    @cached_property
    def panel(self) -> Panel:
        return self.with_entries(*sparse_rows(self.differences))

    def with_entries(self, first_entry: np.ndarray, column: np.ndarray, value: np.ndarray) -> Panel:
        """Return a panel with this design's people and situations, and other entries."""
        entries, tree = (first_entry, column, value), self.tree or EMPTY_TREE
        weight = np.zeros(0) if self.situation_weights is None else self.situation_weights
        return Panel(self.first_situation, self.first_row, *entries, self.traits, tree, weight)

    @cached_property
    def gram(self) -> np.ndarray:
        """The Gram matrix of the columns, divided by the number of rows."""
        return self.differences.T @ self.differences / max(len(self.others), 1)

    @cached_property
    def typical_difference(self) -> np.ndarray:
        """Each column's typical size. Its reciprocal is the scale of that column's coefficient."""
        return np.array([_typical_size(column) for column in self.differences.T])


def prior_class_probabilities(
    specification: Specification, design: Design, params: np.ndarray
) -> np.ndarray:
    """Return people × classes: the probabilities of membership, before any choices are seen."""
    return np.exp(log_shares(design.membership_traits, params[specification.of_membership]))


def range_sum_matrix(starts: np.ndarray, weights: np.ndarray) -> csr_array:
    """Return the matrix that takes the weighted sum of each range of consecutive rows."""
    shape = (len(starts) - 1, len(weights))
    return csr_array((weights, np.arange(len(weights)), starts), shape=shape)


def sparse_rows(dense: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a matrix as compressed sparse rows: each row's first entry, columns, and values.

    Where zeros are few they are kept, and the values are then a view of `dense`. The columns are
    then read-only.
    """
    rows, count = dense.shape
    if np.count_nonzero(dense) > DENSE_SHARE * dense.size:
        first_entry = np.arange(rows + 1, dtype=np.uint32) * count
        return first_entry, _every_column(rows, count), dense.ravel()
    present, columns = dense != 0, np.arange(count, dtype=COLUMN_TYPE)
    first_entry = offsets(present.sum(axis=1)).astype(np.uint32)
    return first_entry, np.broadcast_to(columns, dense.shape)[present], dense[present]


def _every_column(rows: int, count: int) -> np.ndarray:
    """Return 0, 1, …, count − 1 for each row. The blocks of a large design share these."""
    found = _EVERY_COLUMN.get(count)
    if found is None or len(found) < rows * count:
        found = np.empty((rows + rows // 16) * count, COLUMN_TYPE)
        found.reshape(rows + rows // 16, count)[:] = np.arange(count)
        found.flags.writeable = False
        _EVERY_COLUMN[count] = found
    return found[: rows * count]


def build_design(
    specification: Specification,
    grouping: Grouping,
    stages: Stages,
    at: Mapping[str, float] | None = None,
) -> Design:
    """Return the design whose situations are `stages`. A λ, α or scale has a column of zeros.

    The column of a written coefficient is the utility's derivative in it, `at` these coefficients.
    """
    table, names = grouping.table, specification.coefficients
    if max(len(table), len(stages.others)) * len(names) > limits.TABLE_CELLS:
        raise InputError(
            f"{max(len(table), len(stages.others)):,} rows of {len(names)} columns exceed the "
            f"limit of {limits.TABLE_CELLS:,} cells; use fewer terms or a sample of the people"
        )
    differences = np.zeros((len(stages.others), len(names)))
    for k, column in enumerate(columns_of(specification, grouping, at)):
        if (huge := ~(np.abs(column) < MAX_ATTRIBUTE)).any():
            rows = table.describe_rows(np.flatnonzero(huge))
            raise InputError(f"{show(names[k])} is too large in {rows}; correct or rescale it")
        differences[:, k] = stages.differences(column)

    _traits(specification.latent.values(), grouping, _LATENT_RULE)
    return Design(
        first_situation=np.searchsorted(stages.situation, grouping.first_situation).astype(
            np.int64
        ),
        first_row=offsets(stages.sizes),
        differences=differences,
        traits=_traits(specification.shifts.values(), grouping, _SHIFT_RULE),
        keys=grouping.keys,
        rank=grouping.input_order.astype(np.int64),
        references=stages.references.astype(np.int32),
        others=stages.others.astype(np.int32),
        membership_traits=membership_traits(specification, grouping),
        tree=_tree(specification, grouping, stages) if specification.structure else None,
        situation_weights=stages.weights,
    )


def _tree(specification: Specification, grouping: Grouping, stages: Stages) -> Tree:
    """Return the tree of nests over these data's alternatives, with each stage's scale."""
    table, nests = grouping.table, specification.nests
    scale = _scales(specification, grouping)[stages.situation]
    if not nests.names:  # without nests, any distinct leaves will do within a stage
        leaf = (
            1 + np.arange(len(stages.others)) - np.repeat(offsets(stages.sizes)[:-1], stages.sizes)
        )
        of_data = {"leaf": leaf, "reference": np.zeros_like(scale), "scale": scale}
        return NO_NESTS.tree([None] * (1 + stages.sizes.max()), [], **of_data)
    leaves, codes = nests.leaves_of(table), table.codes(table.alt)[0].astype(np.int64)
    of_data = {"leaf": codes[stages.others], "reference": codes[stages.references], "scale": scale}
    return nests.tree(leaves, specification.coefficients, **of_data)


def _scales(specification: Specification, grouping: Grouping) -> np.ndarray:
    """Return for each situation the position of the coefficient that is its scale, or ONE."""
    scale = np.full(len(grouping.first_row) - 1, ONE, dtype=np.int64)
    formula = specification.scale_by
    if formula is None:
        return scale
    situation, table = grouping.situation_of_row, grouping.table.without_optout
    for name, column in zip(specification.scales, formula.columns(table), strict=True):
        first = column[grouping.first_row[:-1]]
        if (differs := column != first[situation]).any():
            raise InputError(
                f"scale_by varies within {grouping.describe(situation[differs.argmax()])}; "
                "a situation has one scale, so give a column with one value for each"
            )
        scale[first == 1] = specification.coefficients.index(name)
    return scale


def _typical_size(column: np.ndarray) -> float:
    """Return the root mean square, with outliers such as a code of 999999 capped."""
    sizes = np.abs(column)
    if not len(sizes := sizes[sizes > 0]):
        return 1.0
    median = np.median(sizes[:: 1 + len(sizes) // 10_000])
    sizes /= median
    return float(
        median * np.linalg.norm(sizes.clip(max=OUTLIER_CAP, out=sizes)) / np.sqrt(len(column))
    )


def columns_of(
    specification: Specification, grouping: Grouping, at: Mapping[str, float] | None = None
) -> Iterator[np.ndarray]:
    """Yield the column that each coefficient multiplies, for all but those of `structure`."""
    yield from term_columns(specification, grouping.table)
    if specification.written is not None:
        yield from derivative_columns(specification, grouping, at)


def membership_traits(specification: Specification, grouping: Grouping) -> np.ndarray:
    """Return people × the characteristics that predict their class, starting with a constant."""
    characteristics = _traits(specification.membership, grouping, _MEMBERSHIP_RULE)
    return np.c_[np.ones(len(characteristics)), characteristics]


def personal_traits(specification: Specification, grouping: Grouping) -> np.ndarray:
    """Return people × all the characteristics on which their tastes depend."""
    return np.c_[
        membership_traits(specification, grouping),
        _traits(specification.shifts.values(), grouping, _SHIFT_RULE),
        _traits(specification.latent.values(), grouping, _LATENT_RULE),
    ]


def _traits(formulas: Iterable[Formula], grouping: Grouping, rule: str) -> np.ndarray:
    """Return people × the formulas' columns. `rule` is the advice if one varies in a person."""
    table = grouping.table.without_optout
    traits = [
        grouping.per_person(column, show(name), rule)
        for formula in formulas
        for name, column in zip(formula.names, formula.columns(table), strict=True)
    ]
    return np.column_stack(traits) if traits else np.zeros((len(grouping.people), 0))
