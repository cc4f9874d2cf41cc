"""The safe language of formulas and of derived columns.

An expression is parsed as Python, and rebuilt from the few kinds of node that are allowed.
It is never executed.
"""

import ast
import operator
import re
from collections.abc import Callable, Collection
from difflib import get_close_matches
from typing import Any

import numpy as np

from survpipe.core.errors import InputError

LARGEST_POWER = 20
LITERAL_ERRORS = (ValueError, TypeError, SyntaxError)
QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]*)`""")

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

# Each function with its number of arguments.
ELEMENTWISE: dict[str, tuple[Callable[..., Any], int]] = {
    "I": (lambda values: values, 1),
    **{name: (getattr(np, name), 1) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
    **{name: (getattr(np, name), 1) for name in ("floor", "ceil", "sin", "cos")},
    **{name: (getattr(np, name), 2) for name in ("minimum", "maximum")},
}


def literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except LITERAL_ERRORS:
        raise InputError(f"{ast.unparse(node)} should be a number, text in quotes, or a list.") from None


def dotted(node: ast.expr) -> str | None:
    """'ph.ecog' or 'np.log', which Python reads as attributes and we read as one name."""
    if isinstance(node, ast.Attribute):
        owner = dotted(node.value)
        return owner and f"{owner}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def function_advice(name: str, allowed: Collection[str]) -> str:
    """Short names are alike by chance, as `spline` and `sin` are, so only a close one is suggested."""
    near = get_close_matches(name.lower(), allowed, n=1, cutoff=0.75)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from: {', '.join(allowed)}."


class ExpressionReader:
    """Rebuilds an expression's syntax tree from allowed nodes, and notes the columns that it uses."""

    own_functions: Collection[str]
    """Those that a subclass allows beside ELEMENTWISE."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.columns: list[str] = []
        self._quoted: dict[str, str] = {}
        try:
            self.tree = ast.parse(QUOTED.sub(self._alias, text).strip(), mode="eval").body
        except LITERAL_ERRORS:
            raise InputError(f"{text} is not a valid expression.") from None

    def _alias(self, match: re.Match[str]) -> str:
        if match[2] is None:
            return match[0]
        alias = f"_quoted_{len(self._quoted)}"
        self._quoted[alias] = match[2]
        return f" {alias} "

    def check(self, node: ast.expr) -> ast.expr:
        """In the result, each `Name` is a column, or the function of a call. A comparison is a `BinOp`."""
        if name := dotted(node):
            self.columns.append(self._quoted.get(name, name))
            return ast.Name(self.columns[-1])
        match node:
            case ast.Constant(int() | float() | str()):
                return node
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f"write ** for a power in {self.text}, not ^.")
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(int() | float() as n)) if n > LARGEST_POWER:
                raise InputError(f"the power in {self.text} is above {LARGEST_POWER}.")
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
                return ast.BinOp(self.check(left), op, self.check(right))  # type: ignore[arg-type]
            case ast.UnaryOp(op, operand) if type(op) in OPERATORS:
                return ast.UnaryOp(op, self.check(operand))
            case ast.Call() if name := dotted(node.func):
                name = name.removeprefix("np.")
                if name in ELEMENTWISE:
                    return self.plain_call(name, node, ELEMENTWISE[name][1])
                return self.own_call(name, node)
        raise InputError(
            f"{self.text} may hold only columns, numbers, text, arithmetic, single comparisons joined by "
            f"& or |, and these functions: {', '.join([*ELEMENTWISE, *self.own_functions])}."
        )

    def plain_call(self, name: str, node: ast.Call, arity: int) -> ast.expr:
        if len(node.args) != arity or node.keywords:
            raise InputError(f"{name}() takes {arity} unnamed argument{'s' if arity > 1 else ''}.")
        return ast.Call(ast.Name(name), [self.check(argument) for argument in node.args], [])

    def own_call(self, name: str, node: ast.Call) -> ast.expr:
        """Check a call of any function that is not ELEMENTWISE."""
        raise NotImplementedError
