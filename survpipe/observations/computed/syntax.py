"""Reading a derived column's expression without its data."""

import ast
from typing import Any

from survpipe.core.errors import InputError
from survpipe.core.expressions import ELEMENTWISE, ExpressionReader, dotted, function_advice, literal
from survpipe.observations.computed.cut import USAGE, Cut

_ARITIES = {"ifelse": 3, "missing": 1}
_WORDS = {"inf": float("inf"), "Inf": float("inf"), "np.inf": float("inf"), "TRUE": True, "FALSE": False}
_WORDS |= {"true": True, "false": False}


def parse_expression(text: str) -> ast.expr:
    """A tree of allowed nodes, or an InputError that says what is wrong."""
    try:
        reader = _Reader(text.replace("\n", " "))
        return reader.check(reader.tree)
    except (RecursionError, MemoryError):
        raise InputError("the expression is too long or too deeply nested. Derive it in steps.") from None


def cut_of(call: ast.Call) -> Cut:
    try:
        named = {str(keyword.arg): _setting(keyword.value) for keyword in call.keywords}
        return Cut(*map(_setting, call.args[1:]), **named)
    except (TypeError, OverflowError):
        raise InputError(f"write {USAGE}.") from None


def _setting(node: ast.expr) -> Any:
    match node:
        case ast.List(items) | ast.Tuple(items):
            return list(map(_setting, items))
        case ast.UnaryOp(ast.USub(), operand):
            return -_setting(operand)
    return _WORDS[word] if (word := dotted(node)) in _WORDS else literal(node)


class _Reader(ExpressionReader):
    own_functions = ("cut", *_ARITIES)

    def check(self, node: ast.expr) -> ast.expr:
        # & and | bind more tightly than a comparison, so `a > 1 & b` would compare a with `1 & b`.
        is_joined = isinstance(node, ast.Compare) and any(
            isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            for side in (node.left, *node.comparators)
        )
        if is_joined or isinstance(node, ast.BoolOp):
            raise InputError(
                "put each comparison in brackets, and join them by & or |: (a > 1) & (b == 'x')."
            )
        if isinstance(node, ast.Compare) and any(
            dotted(side) == "NA" or (isinstance(side, ast.Constant) and side.value == "")
            for side in (node.left, *node.comparators)
        ):
            raise InputError("a comparison with a missing value is itself missing. Write missing(column).")
        return super().check(node)

    def own_call(self, name: str, node: ast.Call) -> ast.expr:
        if name in _ARITIES:
            return self.plain_call(name, node, _ARITIES[name])
        if name != "cut":
            advice = function_advice(name, [*self.own_functions, *ELEMENTWISE])
            raise InputError(f"{name}() is not allowed here. {advice}")
        if not node.args:
            raise InputError(f"write {USAGE}.")
        cut_of(node)
        return ast.Call(ast.Name(name), [self.check(node.args[0]), *node.args[1:]], node.keywords)
