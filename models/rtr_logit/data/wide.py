"""Stacks a wide table, with one row a choice, into a long one."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..errors import InputError, check_table, fold, label, listing, show, unknown
from .grouping import ROW, Roles
from .table import Table, find_label

#: The long table's column of alternatives, which formulas use as `C(alt)`.
ALT = "alt"
_CHOSEN = "(chosen)"
SEPARATORS = (".", "_")

Origins = dict[str, dict[Any, str]]


def alternative_codes(table: Table, choice: Hashable | None, alternatives: Any) -> dict[Any, Any]:
    """Each alternative's label, and what stands for it in the choice column."""
    if alternatives is None and choice is not None:
        alternatives = table.codes(choice, "given as choice")[1].tolist()
    if isinstance(alternatives, str) or not isinstance(alternatives, Iterable):
        raise InputError(f'alternatives must be a list like ["bus", "car"], not {alternatives!r}')
    names = list(alternatives)
    codes = list(alternatives.values()) if isinstance(alternatives, Mapping) else names
    for values in (names, codes):
        plain = all(isinstance(value, Hashable) for value in values)
        if not values or not plain or len({fold(value) for value in values}) < len(values):
            raise InputError(f"alternatives must be distinct labels, not [{listing(values)}]")
    return dict(zip(names, codes, strict=True))


def find_attributes(
    table: Table, alternatives: list[Any], sep: str | None, explicit: Any, reserved: set[Hashable]
) -> Origins:
    """Each attribute's column for each alternative: `price.bus`, `BUS_PRICE`, or as mapped."""
    origins: Origins = {}
    labels = [label(each) for each in alternatives]
    example = '{"price": {"bus": "fare", "car": "fuel"}}'
    for attribute, mapping in check_table("attributes", explicit, example).items():
        origins[attribute] = {}
        for key, name in check_table(f"attributes[{show(attribute)}]", mapping, example).items():
            place = find_label(key, labels)
            if place is None:
                raise unknown("alternative", key, alternatives, "in attributes")
            table.column(name, "in attributes")
            origins[attribute][alternatives[place]] = name
    mapped = _source_columns(origins)

    spellings = {fold(attribute): attribute for attribute in origins}
    longest_first = sorted(alternatives, key=lambda each: -len(label(each)))
    for name in table.frame.columns:
        if not isinstance(name, str) or name in mapped or name in reserved:
            continue
        if found := _split(name, longest_first, SEPARATORS if sep is None else (sep,)):
            attribute, alternative = spellings.setdefault(fold(found[0]), found[0]), found[1]
            other = origins.setdefault(attribute, {}).setdefault(alternative, name)
            if other != name and other not in mapped:
                raise InputError(
                    f"columns {show(other)} and {show(name)} both give {show(attribute)} for "
                    f"{show(alternative)}; choose one with sep or attributes"
                )
    # A lone match beside a column of that name, like `income_car` and `income`, is no attribute.
    return {
        attribute: columns
        for attribute, columns in origins.items()
        if len(columns) > 1 or attribute not in table.frame or set(columns.values()) & mapped
    }


def check_inferred(
    table: Table, choice: Hashable, alternatives: list[Any], origins: Origins
) -> None:
    """The chosen values may hold a slip of the pen, or lack an alternative that nobody chose."""
    advice = "list the alternatives"
    described = {each for columns in origins.values() for each in columns}
    if origins and (bare := [each for each in alternatives if each not in described]):
        place = table.place(np.flatnonzero(table.column(choice) == bare[0]))
        raise InputError(
            f"column {show(choice)} has {show(bare[0])} in {place}, and no column describes that "
            f"alternative; correct it or, if it is meant, {advice}"
        )
    used = _source_columns(origins)
    others = [name for name in table.frame.columns if isinstance(name, str) and name not in used]
    families = [attribute for attribute, columns in origins.items() if len(columns) > 1]
    found = [each for name in others if (each := _split(name, families, SEPARATORS))]
    for stranger, count in Counter(rest for rest, _ in found).items():
        if count >= min(len(families), 2):
            raise InputError(
                f"there are columns for {show(stranger)}, which nobody chose; to say whether it "
                f"is an alternative, {advice}"
            )


def _source_columns(origins: Origins) -> set[str]:
    return {name for columns in origins.values() for name in columns.values()}


def _split(name: str, alternatives: list[Any], separators: Iterable[str]) -> tuple[str, Any] | None:
    for alternative in alternatives:
        for separator in separators:
            suffix, prefix = separator + label(alternative), label(alternative) + separator
            if len(name) > len(suffix) and fold(name[-len(suffix) :]) == fold(suffix):
                return name[: -len(suffix)], alternative
            if len(name) > len(prefix) and fold(name[: len(prefix)]) == fold(prefix):
                return name[len(prefix) :], alternative
    return None


def stack(
    table: Table, codes: dict[Any, Any], origins: Origins, roles: Roles
) -> tuple[Table, Roles]:
    """The long table, one alternative after another, and the roles of its columns."""
    frame, size = table.frame, len(table)
    used = _source_columns(origins)
    shared = [name for name in frame.columns if name not in used and name != roles.choice]
    if clashes := [name for name in shared if name in origins or name == ALT]:
        raise InputError(
            f"column {show(clashes[0])} has the name that the stacked table needs for "
            f"{'the alternatives' if clashes[0] == ALT else 'an attribute'}; rename it"
        )
    if size * len(codes) * (len(shared) + len(origins)) > limits.TABLE_CELLS:
        raise InputError(
            f"{size:,} rows with {len(codes):,} alternatives exceed the limit of "
            f"{limits.TABLE_CELLS:,} cells; check choice and alternatives, or drop unused columns"
        )

    columns: dict[Hashable, Any] = {}
    for attribute, sources in origins.items():
        absent = pd.Series(1 if attribute == roles.available else np.nan, index=range(size))
        parts = [table.column(sources[each]) if each in sources else absent for each in codes]
        columns[attribute] = pd.concat(parts, ignore_index=True).array
    rows = np.tile(np.arange(size), len(codes))
    columns |= {name: table.column(name).array.take(rows) for name in shared}
    columns[ALT] = pd.Index(list(codes)).repeat(size).array
    columns[ROW] = frame.index.to_flat_index().array.take(rows) if frame.index.is_unique else rows
    if roles.choice is not None:
        alternative = np.repeat(np.arange(len(codes)), size)
        columns[_CHOSEN] = _chosen(table, roles.choice, codes)[rows] == alternative

    choice = None if roles.choice is None else _CHOSEN
    situation = ROW if roles.situation is None else roles.situation
    return (
        Table(pd.DataFrame(columns, index=frame.index[rows]), origins=origins),
        Roles(choice, ALT, situation, roles.person, roles.available, roles.weight),
    )


def _chosen(table: Table, choice: Hashable, codes: dict[Any, Any]) -> np.ndarray:
    """The place of each row's chosen alternative."""
    rows, values = table.codes(choice, "given as choice")
    spellings = [label(code) for code in codes.values()]
    places = []
    for number, value in enumerate(values):
        place = find_label(value, spellings)
        if place is None:
            raise InputError(
                f"column {show(choice)} has {show(value)} in "
                f"{table.place(np.flatnonzero(rows == number))}, which is none of "
                f"{listing(codes.values())}; correct it, filter those rows out, or map labels "
                'to codes, like alternatives = {"bus": 1, "car": 2}'
            )
        places.append(place)
    return np.array(places, dtype=int)[rows]
