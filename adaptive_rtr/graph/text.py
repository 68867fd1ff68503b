"""From the syntax tree of an arithmetic expression to its nodes."""

import ast
from collections.abc import Callable, Mapping

from ..errors import InputError, show, unknown
from .functions import ELEMENTWISE
from .nodes import Graph, Node
from .syntax import column_name

_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.USub: "negative",
    ast.UAdd: "positive",
}
_OF_ONE = "exp expm1 log log10 log1p sqrt tanh arctanh sin cos arctan expit logit gamma"
_OF_TWO = "hypot maximum minimum"
#: By name, a function of nodes and its number of arguments.
type Functions = Mapping[str, tuple[Callable[..., Node], int]]
#: The functions that any text may call.
FUNCTIONS = {
    **{name: (ELEMENTWISE[name], 1) for name in _OF_ONE.split()},
    "abs": (ELEMENTWISE["absolute"], 1),
    "normal_cdf": (ELEMENTWISE["ndtr"], 1),
    **{name: (ELEMENTWISE[name], 2) for name in _OF_TWO.split()},
}


def node_of(
    tree: ast.expr,
    graph: Graph,
    lookup: Callable[[str], Node],
    where: str,
    functions: Functions = FUNCTIONS,
    special: Callable[[ast.expr], Node | None] = lambda part: None,
) -> Node:
    """Return the node of a tree from `syntax.parse`. `lookup` gives the node of a name.

    `special` is asked first about each part of the tree, and returns its node or None.
    """

    def built(part: ast.expr) -> Node:
        if (found := special(part)) is not None:
            return found
        if name := column_name(part):
            return lookup(name)
        match part:
            case ast.Constant(value=int(number) | float(number)) if abs(number) < 1e300:
                return graph.constant(number)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return ELEMENTWISE[_OPERATORS[type(op)]](built(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return ELEMENTWISE[_OPERATORS[type(op)]](built(left), built(right))
            case ast.Call(func=function, args=arguments, keywords=[]) if column_name(function):
                return called(str(column_name(function)).removeprefix("np."), arguments)
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f"^ is not allowed {where}; write ** for a power")
        raise InputError(
            f"{show(ast.unparse(part))} is not allowed {where}; use names, numbers, + - * / ** and "
            "functions such as exp and log. Put a name with other characters in `backticks`"
        )

    def called(name: str, arguments: list[ast.expr]) -> Node:
        if name not in functions:
            raise unknown("function", name, functions, where)
        function, count = functions[name]
        if len(arguments) != count:
            raise InputError(f"{name}() {where} takes {count} argument{'s' * (count > 1)}")
        return function(*map(built, arguments))

    return built(tree)
