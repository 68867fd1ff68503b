"""Splits a formula into terms and factors, with formulaic's parser. Nothing is evaluated here."""

import ast
import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from .. import limits
from ..errors import InputError, label, show
from .expressions import check_size, column_name, columns_in, parse

_PARSER = DefaultFormulaParser(include_intercept=False)
_TERMINAL_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_BASE_SETTERS = ("Treatment", "contr.treatment")
_HIGHEST_POWER = 10


@dataclass(frozen=True)
class Factor:
    """A column or an expression. `C(...)` marks a category, and may set its levels and base."""

    name: str
    tree: ast.expr
    marked: bool = False
    levels: tuple[str, ...] | None = None
    base: str | None = None


Term = tuple[Factor, ...]


def parse_terms(text: str, what: str) -> list[Term]:
    check_size(text, what)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = _PARSER.get_ast(text)
            if _most_terms(tree, what) > 20 * limits.COLUMNS:
                raise InputError(
                    f"{what} expands to far more than the limit of {limits.COLUMNS} columns; "
                    "use fewer interactions"
                )
            terms = _PARSER.get_terms(text).root
    except InputError:
        raise
    except (RecursionError, MemoryError):
        raise InputError(f"{what} has too many terms; the limit is {limits.COLUMNS}") from None
    except (FormulaicError, SyntaxError, ValueError, LookupError, TypeError) as error:
        cause = _TERMINAL_COLOURS.sub("", str(error)).partition("\n")[0][:200]
        advice = "Join terms with +, and put a name with spaces or signs in `backticks`"
        raise InputError(f"cannot read {what} {show(text)}: {cause} {advice}") from None
    if not terms:
        raise InputError(f"{what} {show(text)} has no terms; name at least one column")
    return [tuple(_factor(factor, what) for factor in term.factors) for term in terms]


def columns_read(terms: list[Term]) -> list[str]:
    return [name for term in terms for factor in term for name in columns_in(factor.tree)]


def _most_terms(node: Any, what: str) -> float:
    """A bound on the number of terms, found without expanding them."""
    total, pending = 0.0, [node]
    while pending:  # a loop, because a long sum is a deep tree
        node = pending.pop()
        symbol = node.operator.symbol if hasattr(node, "operator") else None
        if symbol is None:
            total += 1
        elif symbol in ("+", "-"):
            pending += node.args
        elif symbol in ("**", "^"):
            power = str(node.args[1])
            small = power.isdecimal() and int(power) <= _HIGHEST_POWER
            total += min(_most_terms(node.args[0], what), 1e9) ** int(power) if small else math.inf
        elif symbol in (":", "*", "/", "in"):
            sizes = [_most_terms(part, what) for part in node.args]
            total += math.prod(sizes) + (sum(sizes) if symbol != ":" else 0)
        else:
            raise InputError(
                f'{what} cannot hold "{symbol}"; give the terms of the utility alone, '
                'like "price + C(alt) + income:C(alt)"'
            )
    return total


def _factor(factor: Any, what: str) -> Factor:
    text, method = factor.expr, factor.eval_method.name
    if method == "LOOKUP":
        return Factor(text, ast.Name(text))
    if method == "LITERAL":
        raise InputError(
            f"{what} has the constant {text}, which no choice depends on; write C(alt) for "
            "the alternatives' constants, or I(2 * x) for arithmetic"
        )
    tree = parse(text)
    if not (isinstance(tree, ast.Call) and column_name(tree.func) == "C" and tree.args):
        return Factor(text, tree)

    subject, levels, base = tree.args[0], None, None
    settings = [("contrasts", each) for each in tree.args[1:]]
    for key, value in settings + [(str(each.arg), each.value) for each in tree.keywords]:
        match key, value:
            case "levels", ast.List(elts=items) | ast.Tuple(elts=items):
                levels = tuple(dict.fromkeys(_literal(item, text) for item in items))
            case "contrasts", ast.Call(func=function, args=args, keywords=keywords) if (
                column_name(function) in _BASE_SETTERS and len(args) + len(keywords) == 1
            ):
                base = _literal(args[0] if args else keywords[0].value, text)
            case "base", _:
                base = _literal(value, text)
            case _:
                raise _bad_category(text)
    name = column_name(subject) or ast.unparse(subject)
    return Factor(name, subject, marked=True, levels=levels, base=base)


def _literal(node: ast.expr, text: str) -> str:
    try:
        return label(ast.literal_eval(node))
    except (ValueError, TypeError):
        raise _bad_category(text) from None


def _bad_category(text: str) -> InputError:
    return InputError(
        f'cannot read {show(text)}; write C(x), C(x, base="a") or C(x, levels=["a", "b"])'
    )
