"""The syntax trees of a written model: definitions filled in, and what kind each part is."""

import ast
import graphlib
import itertools
from collections.abc import Collection, Iterator, Mapping

from adaptive_rtr.errors import InputError, listing, show
from adaptive_rtr.graph.syntax import check_depth, check_size, column_name, parse

from ..expressions import FUNCTION_NAMES, columns_in

#: The most parts in an expression with its definitions filled in. Each definition can double it.
MOST_PARTS = 20_000
REGRET = "regret"


def function_name(node: ast.AST) -> str | None:
    """Return the name of the function that a node calls, or None if it is no call."""
    if isinstance(node, ast.Call) and (name := column_name(node.func)):
        return name.removeprefix("np.")
    return None


def calls(tree: ast.expr) -> set[str]:
    """Return the names of all the functions in a tree."""
    return set(filter(None, map(function_name, ast.walk(tree))))


def is_data(tree: ast.AST, symbols: Collection[str]) -> bool:
    """Return whether a formula could compute the tree, from columns and numbers alone."""
    if name := column_name(tree):
        return name not in symbols
    if not isinstance(tree, ast.Call):
        return all(is_data(part, symbols) for part in ast.iter_child_nodes(tree))
    is_known = function_name(tree) in (None, *FUNCTION_NAMES)
    return is_known and all(is_data(part, symbols) for part in tree.args)


def data_parts(tree: ast.expr, symbols: Collection[str]) -> Iterator[ast.expr]:
    """Yield the largest parts of a tree that are data, apart from bare numbers."""
    if is_data(tree, symbols):
        yield from [tree] if columns_in(tree) else []
    elif not column_name(tree):
        parts = tree.args if isinstance(tree, ast.Call) else ast.iter_child_nodes(tree)
        for part in (each for each in parts if isinstance(each, ast.expr)):
            yield from data_parts(part, symbols)


def nonlinear_arguments(tree: ast.expr) -> list[ast.expr]:
    """Return the arguments of a function other than `where`, those of a power, or a divisor."""
    match tree:
        case ast.Call(args=arguments) if function_name(tree) not in ("where", "I"):
            return arguments
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return [left, right]
        case ast.BinOp(op=ast.Div(), right=right):
            return [right]
    return []


def is_linear(tree: ast.expr, symbols: Collection[str]) -> bool:
    """Return whether a tree is a sum of terms that are each one symbol times data."""

    def scales(factor: ast.expr, term: ast.expr) -> bool:
        return is_data(factor, symbols) and is_linear(term, symbols)

    match tree:
        case ast.Constant(value=value):
            return value == 0
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return is_linear(operand, symbols)
        case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
            return is_linear(left, symbols) and is_linear(right, symbols)
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return scales(left, right) or scales(right, left)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            return scales(right, left)
        case ast.Call(args=[test, one, other]) if function_name(tree) == "where":
            return scales(test, one) and is_linear(other, symbols)
    return column_name(tree) in symbols


def parsed_definitions(define: Mapping[str, str]) -> dict[str, ast.expr]:
    """Return the tree of each definition, with those that it uses filled in."""
    uses = {
        name: [
            each
            for each in columns_in(expanded(text, f"the definition of {show(name)}", {}))
            if each in define
        ]
        for name, text in define.items()
    }
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        names = error.args[1][1:]
        circle = "each other" if len(names) > 1 else "itself"
        raise InputError(
            f"the definition is circular: {listing(names)} is defined by {circle}; "
            "give the new value another name"
        ) from None
    trees: dict[str, ast.expr] = {}
    for name in order:
        trees[name] = expanded(define[name], f"the definition of {show(name)}", trees)
    return trees


def expanded(text: str, what: str, definitions: Mapping[str, ast.expr]) -> ast.expr:
    """Return the tree of a text, with each defined name replaced by its own tree."""
    tree = _Expansion(what, definitions).visit(parse(check_size(text, what)))
    if next(itertools.islice(ast.walk(tree), MOST_PARTS, None), None):
        raise InputError(
            f"{what} has over {MOST_PARTS:,} parts once its definitions are filled in; simplify it"
        )
    return check_depth(tree, text)


class _Expansion(ast.NodeTransformer):
    """Fills in definitions, and moves `regret`'s keyword among its other arguments."""

    def __init__(self, what: str, definitions: Mapping[str, ast.expr]) -> None:
        self._what, self._definitions = what, definitions

    def visit_Name(self, node: ast.expr) -> ast.expr:
        return self._definitions.get(str(column_name(node)), node)

    visit_Attribute = visit_Name

    def visit_Call(self, node: ast.Call) -> ast.expr:
        keywords = [each.arg for each in node.keywords]
        if keywords and (function_name(node), keywords, len(node.args)) != (REGRET, ["mu"], 2):
            raise InputError(
                f"{show(ast.unparse(node))} in {self._what} names an argument; give the arguments "
                "in order, without names"
            )
        arguments = [*node.args, *(each.value for each in node.keywords)]
        return ast.Call(node.func, [self.visit(each) for each in arguments], [])
