"""The columns that the coefficients of a specification's formulas multiply."""

from collections.abc import Iterator

import numpy as np

from adaptive_rtr.errors import InputError

from ..data.table import Table
from .specification import Specification


def term_columns(specification: Specification, table: Table) -> Iterator[np.ndarray]:
    """Yield the column of each coefficient at `term_positions`."""
    if specification.price is not None:
        yield -next(specification.price.columns(table))
    yield from specification.formula.columns(table)
    for members in specification.components.values():
        if table.alt is None:
            raise InputError("the model has error components, so the data must name its alt column")
        codes, labels = table.codes(table.alt)
        is_member = [bool(table.find_all(table.alt, each, members)) for each in labels]
        yield np.array(is_member, dtype=float)[codes]
    if specification.unscaled is not None:
        yield from specification.unscaled.columns(table)
