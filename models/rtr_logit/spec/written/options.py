"""Checks the expressions among `ChoiceModel`'s options against the data, and makes a `Written`."""

import ast
import keyword
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, label, listing, note, show, unknown
from adaptive_rtr.graph.syntax import check_size

from ...data.grouping import Grouping
from ...data.table import Table
from ..expressions import Evaluator, columns_in
from ..formula import Formula
from ..terms import columns_read, parse_terms
from . import syntax
from .definition import Written, utility_of


def learn_written(
    utility: Any,
    grouping: Grouping,
    *,
    parameters: Any,
    define: Any,
    latent: Any,
    indicators: Any,
    formulas: dict[str, Any],
) -> Written:
    """Return what these options of `ChoiceModel` state, with what it learns from the data.

    `formulas` are the model's other formulas, by what messages call them.
    """
    table, written = grouping.table, _unchecked(utility, parameters, define, indicators)
    latent = _by_name("latent", latent, '{"green": "age + C(sex)"}')
    formulas = formulas | {f"the formula of {show(name)}": text for name, text in latent.items()}
    _check_formulas(formulas, {*written.starts, *written.define, *latent}, table)
    written = replace(
        written,
        latent={name: _structural_formula(name, text, table) for name, text in latent.items()},
        utility=_by_alternative(utility, table) if isinstance(utility, Mapping) else utility,
    )
    _check_names(written, table)
    _check_uses(written)
    for indicator in written.measurements:
        table.column(indicator.column, "in indicators")
        if indicator.is_ordered:
            written.categories[indicator.column] = indicator.learn_categories(grouping)
        outcomes = written.outcomes(indicator, grouping)
        if (missing := np.isnan(outcomes).sum()) == len(outcomes):
            raise InputError(f"the indicator {show(indicator.column)} has no answers; remove it")
        if missing:
            note(
                f"{missing:,} of the {len(outcomes):,} people have no answer for the indicator "
                f"{show(indicator.column)}; their choices and other answers still count"
            )
    return written


def columns_named(options: dict[str, Any]) -> list[str]:
    """Return the columns that the expressions among `ChoiceModel`'s options name, without data."""
    given = (options.get(key) for key in ("utility", "parameters", "define", "indicators"))
    written = _unchecked(*given)
    latent = _by_name("latent", options.get("latent"), '{"green": "age + C(sex)"}')
    names = [name for _, tree in _trees(written) for name in columns_in(tree)]
    for name, text in latent.items():
        if not _is_blank(text):
            names += columns_read(parse_terms(text, f"the formula of {show(name)}"))
    symbols = written.symbols | set(latent)
    return [name for name in dict.fromkeys([*names, *written.indicators]) if name not in symbols]


def _unchecked(utility: Any, parameters: Any, define: Any, indicators: Any) -> Written:
    """Return the texts and the start values, without latent variables."""
    if isinstance(utility, Mapping) and utility:
        utility = {label(key): "0" if text == 0 else text for key, text in utility.items()}
    else:
        check_size(utility, "the utility")
    starts = _by_name("parameters", parameters, '{"b_time": 0, "power": 1}')
    if reserved := [name for name in starts if keyword.iskeyword(name)]:
        raise InputError(
            f"{show(reserved[0])} is a reserved word, which an expression cannot hold; give that "
            f'parameter another name, like "{reserved[0]}_1"'
        )
    return Written(
        utility=utility,
        starts={k: checks.number(f"parameters[{show(k)}]", value) for k, value in starts.items()},
        define=_by_name("define", define, '{"b_money": "b_cost * income ** elasticity"}'),
        latent={},
        indicators=_by_name(
            "indicators", indicators, '{"cares": "ordered_logit(loading * green)"}'
        ),
    )


def _by_name(option: str, given: Any, example: str) -> dict[str, Any]:
    found = checks.mapping(option, given, example)
    if others := [name for name in found if not isinstance(name, str)]:
        raise InputError(f"the names in {option} must be text, not {show(others[0])}")
    return dict(found)


def _is_blank(text: Any) -> bool:
    return isinstance(text, str) and not text.strip()


def _structural_formula(name: str, text: Any, table: Table) -> Formula:
    what = f"the formula of {show(name)}"
    if _is_blank(text):
        return Formula("", what)
    return Formula.learn(text, what, table.without_optout, None)


def _by_alternative(utility: Mapping[Any, Any], table: Table) -> dict[str, str]:
    """Return each alternative's text, under its label as the data spell it."""
    if table.alt is None:
        raise InputError("a utility for each alternative needs their labels; name the alt column")
    labels, found = [label(each) for each in table.codes(table.alt)[1]], {}
    for key, text in utility.items():
        if (position := table.find(table.alt, key, labels)) is None:
            raise unknown("alternative", key, labels, "in the utility")
        if labels[position] in found:
            raise InputError(f"the utility names {show(labels[position])} twice; keep one")
        found[labels[position]] = "0" if text == 0 else text
    return found


def _trees(written: Written) -> Iterator[tuple[str, ast.expr]]:
    """Yield each tree with what messages call it. Definitions come first: others hold them."""
    for name, tree in written.definitions.items():
        yield f"the definition of {show(name)}", tree
    for alternative, tree in written.utilities.items():
        yield utility_of(alternative), tree
    for indicator in written.measurements:
        yield from ((f"the indicator {show(indicator.column)}", tree) for tree in indicator.trees)


def _check_names(written: Written, table: Table) -> None:
    """Raise for a name that stands for two things, or for none."""
    evaluator = Evaluator(table, "")
    kinds: dict[str, str] = {}
    for kind, names in (
        ("a parameter", written.starts),
        ("a latent variable", written.latent),
        ("a definition", written.define),
    ):
        for name in names:
            if other := kinds.get(name, "a column" * evaluator.has(name)):
                raise InputError(f"{show(name)} is both {kind} and {other}; rename one")
            kinds[name] = kind
    for what, tree in _trees(written):
        for name in columns_in(tree):
            if name not in kinds and not evaluator.has(name):
                known = [*kinds, *table.column_names]
                error = unknown("parameter or column", name, known, f"in {what}")
                raise InputError(f"{error}. A new parameter needs a start value in parameters")


def _check_formulas(formulas: dict[str, Any], names: set[str], table: Table) -> None:
    """Raise if a formula holds one of the model's own names, which only expressions can."""
    for what, text in formulas.items():
        if not isinstance(text, str) or _is_blank(text):
            continue
        for name in columns_read(parse_terms(text, what)):
            if name in names and not Evaluator(table, "").has(name):
                raise InputError(
                    f"{what} takes only columns, and {show(name)} is a name of the model's own. "
                    "Parameters, definitions and latent variables belong in the utility, in "
                    "define or in an indicator"
                )


def _check_uses(written: Written) -> None:
    """Raise for a parameter or a latent variable that has no effect, and for a misplaced regret."""
    measured = [tree for each in written.measurements for tree in each.trees]
    used = {name for tree in (*written.utilities.values(), *measured) for name in columns_in(tree)}
    for kind, option, names in (
        ("parameter", "parameters", written.starts),
        ("latent variable", "latent", written.latent),
    ):
        if unused := [name for name in names if name not in used]:
            raise InputError(
                f"the {kind} {listing(unused)} is never used in the utility or in an indicator; "
                f"use it, or remove it from {option}"
            )
    if any(syntax.REGRET in syntax.calls(tree) for tree in measured):
        raise InputError("regret() compares alternatives, so an indicator cannot hold it")
