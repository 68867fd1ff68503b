"""Splits a formula into terms and factors, with formulaic's parser. Nothing is evaluated here."""

import ast
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, label, note, show
from adaptive_rtr.graph.syntax import QUOTED, check_size, column_name, parse

from .. import limits
from .expressions import columns_in

_PARSER = DefaultFormulaParser(include_intercept=False)
_TERMINAL_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
#: The ways of patsy and of R to name a base level.
_BASE_SETTERS = ("Treatment", "contr.treatment")
#: A higher power of a sum of terms is taken to exceed every limit, and is not computed.
_MAX_POWER = 10
NONLINEAR_HINT = "If the utility holds a parameter, such as an exponent, use ChoiceModel"
CODINGS = ("dummy", "effects")
_PLACEHOLDER = re.compile(r"_quoted_([0-9]+)_")
_QUOTE_OR_BRACKET = re.compile(rf"{QUOTED.pattern}|(?P<call>(?<=[\w.)])\(|\{{)|[()}}]")


@dataclass(frozen=True)
class Factor:
    """A column or an expression. `C(...)` marks a category, and may have settings."""

    name: str
    tree: ast.expr
    #: Whether it is written as C(...). The rest are the settings there.
    marked: bool = False
    levels: tuple[str, ...] | None = None
    base: str | None = None
    coding: str | None = None
    #: The value that stands for no level at all.
    absent: str | None = None


#: A product of factors.
Term = tuple[Factor, ...]


def parse_terms(text: str, what: str) -> list[Term]:
    """Return the terms of a formula. `what` names it in errors, like "the formula"."""
    masked, unmask = _masked(check_size(text, what))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = _PARSER.get_ast(masked)
            if _max_terms(tree, what) > 20 * limits.COLUMNS:
                raise InputError(
                    f"{what} expands to far more than the limit of {limits.COLUMNS} columns; "
                    "use fewer interactions"
                )
            terms = _PARSER.get_terms(masked).root
    except InputError:
        raise
    except RecursionError, MemoryError:
        raise InputError(f"{what} has too many terms; the limit is {limits.COLUMNS}") from None
    except (FormulaicError, SyntaxError, ValueError, LookupError, TypeError) as error:
        cause = _TERMINAL_COLOURS.sub("", str(error)).partition("\n")[0][:200]
        advice = "Join terms with +, and put a name with spaces or signs in `backticks`"
        raise InputError(f"cannot read {what} {show(text)}: {cause} {advice}") from None
    if not terms:
        raise InputError(f"{what} {show(text)} has no terms; name at least one column")
    return [tuple(_factor(each, unmask, what) for each in term.factors) for term in terms]


def check_not_arithmetic(text: str, what: str) -> None:
    """Raise where an operator between terms was probably meant as arithmetic.

    In a formula, − removes a term, and a term times itself is that term. Both would silently
    drop what the user wrote. Since a/b has a meaning, it gets only a note.
    """
    masked, unmask = _masked(text)
    pending = [_PARSER.get_ast(masked)]

    def terms(node: Any) -> set[Any]:
        return {term for term in node.to_terms() if str(term) != "1"}

    def numbers(node: Any) -> set[str]:
        """Return the factors below a node that are not marked as categories."""
        names = {_spelled(each, unmask) for term in terms(node) for each in term.factors}
        return {name for name in names if not name.startswith("C(")}

    def refusal(cause: str, arithmetic: str) -> InputError:
        return InputError(f"in {what}, {cause}; for arithmetic, write I({arithmetic})")

    while pending:
        pending += (parts := getattr(node := pending.pop(), "args", []))
        match parts and node.operator.symbol, parts:
            case "-", [*before, after]:
                for term in terms(after) - (terms(before[0]) if before else set()):
                    name = " * ".join(_spelled(each, unmask) for each in term.factors)
                    raise refusal(
                        f"- removes a term, and {name} is not among those before it", f"-{name}"
                    )
            case "**" | "^", [base, power] if len(terms(base)) == 1 and str(power) != "1":
                for name in numbers(base):
                    raise refusal(
                        f"a power of the term {name} is {name} itself", f"{name} ** {power}"
                    )
            case ":" | "*", [left, right]:
                for name in numbers(left) & numbers(right):
                    raise refusal(f"the term {name} times itself is {name} again", f"{name} ** 2")
            case "/", [left, right] if len(numbers(left)) == len(numbers(right)) == 1:
                (a,), (b,) = numbers(left), numbers(right)
                note(f"in {what}, {a}/{b} means {a} + {a}:{b}; to divide, write I({a} / {b})")


def _masked(text: str) -> tuple[str, Callable[[str], str]]:
    """Return the text with placeholders for quotes within calls, and a function that undoes that.

    formulaic would garble such quotes.
    """
    quoted: list[str] = []
    in_call = [False]

    def placeholder(match: re.Match[str]) -> str:
        if match[0] in "({":
            in_call.append(in_call[-1] or bool(match["call"]))
        elif match[0] in ")}":
            del in_call[max(len(in_call) - 1, 1) :]
        elif in_call[-1]:
            spelling = match[0] if match[1] is None else ast.unparse(parse(match[0]))
            quoted.extend({spelling} - set(quoted))
            return f" _quoted_{quoted.index(spelling)}_ "
        return match[0]

    unmask = partial(
        _PLACEHOLDER.sub, lambda name: dict(enumerate(quoted)).get(int(name[1]), name[0])
    )
    return _QUOTE_OR_BRACKET.sub(placeholder, text), unmask


def _spelled(factor: Any, unmask: Callable[[str], str]) -> str:
    """Return one of formulaic's factors as the user would write it."""
    is_odd_name = factor.eval_method.name == "LOOKUP" and not re.fullmatch(r"[\w.]+", factor.expr)
    return f"`{factor.expr}`" if is_odd_name else unmask(factor.expr)


def columns_read(terms: list[Term]) -> list[str]:
    return [name for term in terms for factor in term for name in columns_in(factor.tree)]


def _max_terms(node: Any, what: str) -> float:
    """Return an upper bound on the number of terms, without expanding them."""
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
            if not re.fullmatch(r"[0-9.]+", power):
                raise InputError(
                    f"{what} has a power that is not a whole number. {NONLINEAR_HINT}; for "
                    "arithmetic on columns alone, write I(...)"
                )
            small = power.isdecimal() and int(power) <= _MAX_POWER
            total += min(_max_terms(node.args[0], what), 1e9) ** int(power) if small else math.inf
        elif symbol in (":", "*", "/", "in"):
            sizes = [_max_terms(part, what) for part in node.args]
            total += math.prod(sizes) + (sum(sizes) if symbol != ":" else 0)
        else:
            raise InputError(
                f'{what} cannot hold "{symbol}"; give the terms of the utility alone, '
                'like "price + C(alt) + income:C(alt)"'
            )
    return total


def _factor(factor: Any, unmask: Callable[[str], str], what: str) -> Factor:
    """Convert one of formulaic's factors, and read the settings of a category."""
    text, method = unmask(factor.expr), factor.eval_method.name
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

    subject, found = tree.args[0], dict[str, Any]()
    settings = [("contrasts", each) for each in tree.args[1:]]
    for key, value in settings + [(str(each.arg), each.value) for each in tree.keywords]:
        match key, value:
            case "levels", ast.List(elts=items) | ast.Tuple(elts=items):
                found[key] = tuple(dict.fromkeys(_literal(item, text) for item in items))
            case "contrasts", ast.Call(func=function, args=args, keywords=keywords) if (
                column_name(function) in _BASE_SETTERS and len(args) + len(keywords) == 1
            ):
                found["base"] = _literal(args[0] if args else keywords[0].value, text)
            case "base" | "absent", _:
                found[key] = _literal(value, text)
            case "coding", _:
                found[key] = checks.known_name(
                    key, _literal(value, text), CODINGS, f"in {show(text)}"
                )
            case _:
                raise _bad_category(text)
    name = column_name(subject) or ast.unparse(subject)
    return Factor(name, subject, marked=True, **found)


def _literal(node: ast.expr, text: str) -> str:
    """Return the value of a setting of C(...) as a label."""
    try:
        return label(ast.literal_eval(node))
    except ValueError, TypeError:
        raise _bad_category(text) from None


def _bad_category(text: str) -> InputError:
    return InputError(
        f'cannot read {show(text)}; write C(x), with any of base="a", levels=["a", "b"], '
        'coding="effects" and absent=0'
    )
