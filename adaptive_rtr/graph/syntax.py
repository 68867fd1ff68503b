"""Parses an expression in text. Python's parser reads it, but nothing ever runs it."""

import ast
import re
import warnings
from typing import Any

import numpy as np

from ..errors import InputError, show

#: The limits on a formula or an expression, which are far above real use.
MOST_CHARACTERS = 10_000
DEEPEST_BRACKETS = 30
#: Text in quotes, or a name in backticks.
QUOTED = re.compile(r"""("(?:\\.|[^"\\])*+"|'(?:\\.|[^'\\])*+')|`([^`]*)`""")
#: Deeper trees are refused, to stay within Python's limit on recursion. A long sum makes a deep
#: tree without any brackets.
_MAX_DEPTH = 200


def check_size(text: Any, what: str) -> str:
    """Return `text`, after checking that it is text within the limits on length and nesting."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f'{what} must be text, like "price + time", not {show(text)}')
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"{what} has {len(text):,} characters, over the limit of "
            f"{MOST_CHARACTERS:,}; shorten it with derived columns"
        )
    depth = np.cumsum([(character in "([{") - (character in ")]}") for character in text])
    if depth.max() > DEEPEST_BRACKETS:
        raise InputError(
            f"{what} nests brackets deeper than the limit of {DEEPEST_BRACKETS}; "
            "simplify it with derived columns"
        )
    return text


def parse(text: str) -> ast.expr:
    """Return the syntax tree of an expression. A name in `backticks` may hold any character."""
    quoted: dict[str, str] = {}

    def placeholder(match: re.Match[str]) -> str:
        if match[1] is not None:
            return match[1]
        name = f"quoted_{len(quoted)}_name"
        quoted[name] = match[2]
        return f" {name} "

    source = QUOTED.sub(placeholder, check_size(text, "an expression"))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(f"({source}\n)", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        cause = getattr(error, "msg", "it is too complex")
        raise InputError(f"cannot read {show(text)}: {cause}") from None

    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return check_depth(tree, text)


def check_depth(tree: ast.expr, text: str) -> ast.expr:
    """Return the tree of a text, after checking that a recursive function can walk it."""
    level: list[ast.AST] = [tree]
    for _ in range(_MAX_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise InputError(f"{show(text)} chains over {_MAX_DEPTH} operations; split it up")
    return tree


def column_name(node: ast.AST) -> str | None:
    """Return the name that a node spells, dots included, or None if it is more than a name."""
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.Attribute) and (start := column_name(node.value)):
        return f"{start}.{node.attr}"
    return None
