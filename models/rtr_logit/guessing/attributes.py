"""What each column of a survey is fit for."""

import keyword
import re
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label

from ..data.grouping import Grouping
from ..data.labels import GAPS, meaning
from ..data.table import Table, factorize
from ..files.header import UNNAMED, is_number
from .names import FEW, named

MOST_LEVELS = 30


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def varies(grouping: Grouping, name: str) -> bool:
    """Whether it differs within some situation. A few gaps alone do not make it so."""
    codes, starts = factorize(grouping.table.column(name))[0], grouping.first_row[:-1]
    highest = np.maximum.reduceat(codes, starts)[grouping.situation_of_row]
    differs = codes != highest
    return bool((differs & (codes >= 0)).any() or differs[~grouping.table.optout_rows].mean() > FEW)


def blank_alternative(table: Table, attributes: list[str]) -> Any:
    """The one alternative that is blank or zero in whatever varies among the others."""
    if table.alt is None:
        return None
    alternative, labels = table.codes(table.alt)
    columns = [factorize(table.column(each)) for each in attributes if not _counts(table, each)]

    def is_blank(rows: np.ndarray) -> bool:
        telling = [(codes, values) for codes, values in columns if len(set(codes[~rows])) > 1]
        held = [each for codes, values in telling for each in values[list({*codes[rows]} - {-1})]]
        return bool(telling) and all(label(each) in GAPS or meaning(each) == 0 for each in held)

    blank = [each for place, each in enumerate(labels) if is_blank(alternative == place)]
    if len(blank) != 1:
        return None
    return blank[0] if isinstance(blank[0], str) else meaning(blank[0])


def _counts(table: Table, name: str) -> bool:
    """Whether a column only numbers the rows or the alternatives."""
    column = table.frame[name]
    if re.fullmatch(UNNAMED.format("[0-9]+"), name) or named([name], "position"):
        return True
    rises = column.dtype.kind == "i" and column.is_monotonic_increasing
    return rises and len(column) > MOST_LEVELS and column.is_unique


def _sound(table: Table, name: str) -> tuple[list[Any], float]:
    """A column's distinct values, and the share of rows that have a gap or text among numbers."""
    codes, values = factorize(table.column(name)[~table.optout_rows])
    sound = np.append(np.ones(len(values), dtype=bool), False)
    if values.dtype.kind == "O":
        numbers = np.array([*(is_number(label(each)) for each in values), False])
        sound = numbers if numbers[codes].mean() > 1 - FEW else sound
    return values[sound[:-1]].tolist(), 1 - sound[codes].mean()


def unfit(table: Table, name: str) -> str:
    """Why a column that varies is no attribute to start with, if it is not."""
    values, faulty = _sound(table, name)
    if name in table.origins and len(table.origins[name]) < len(products(table)):
        return "not given for every alternative; to count the others as zero, write fillna(x, 0)"
    if _counts(table, name):
        return "unnamed, or only numbering rows or alternatives"
    if faulty > FEW:
        return "often blank; to count that as zero, write fillna(x, 0)"
    if len(values) > MOST_LEVELS and any(isinstance(v, str) and not is_number(v) for v in values):
        return "text with many different values"
    return ""


def has_faults(table: Table, name: str) -> bool:
    return _sound(table, name)[1] > 0


def term_for(table: Table, name: str, in_levels: bool) -> str:
    """Conjoint tools number each attribute's levels from 1, and write 0 where it is absent."""
    dtype, text = table.column(name).dtype, quoted(name)
    values = {meaning(each) for each in _sound(table, name)[0]}
    if in_levels and {1} < values - {0} <= set(range(1, MOST_LEVELS + 1)):
        return f"C({text}, coding='effects'{', absent=0' * (0 in values)})"
    if dtype.kind == "O" and any(isinstance(each, str) for each in values):
        return f"C({text}, coding='effects')" if in_levels else f"C({text})"
    return f"I({text})" if isinstance(dtype, pd.CategoricalDtype) else text


def products(table: Table) -> list[str]:
    """The labels of the alternatives other than the opt-out."""
    if table.alt is None:
        return []
    return list(map(label, factorize(table.column(table.alt)[~table.optout_rows])[1]))
