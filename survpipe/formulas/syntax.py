"""Reading a formula without its data.

formulaic expands the operators into terms. It would hand each factor to Python's `eval`, so factors are
checked here against what values.py can compute, and are never executed.
"""

import ast
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from keyword import iskeyword, kwlist
from typing import Any, NamedTuple

from survpipe.core.errors import InputError
from survpipe.core.expressions import (
    ELEMENTWISE,
    LARGEST_POWER,
    LITERAL_ERRORS,
    QUOTED,
    ExpressionReader,
    dotted,
    function_advice,
    literal,
)
from survpipe.formulas.functions import LEARNED

_MOST_TERMS = 5000
_PLAIN_TERM = re.compile(rf"[A-Za-z][\w.]*|C\((?!({'|'.join(kwlist)})\))[A-Za-z]\w*\)", re.ASCII)
_BRACKET_OR_QUOTED = re.compile(rf"{QUOTED.pattern}|(\w\s*\(|\{{)|(\()|[)}}]")
_STAND_IN = re.compile(r"_quoted_((?:[0-9a-f]{2})*)_")
_REFERENCE_CALLS = ("contr.treatment", "Treatment")
_ROLE_ADVICE = "Take it out of the formula, and give that column as the option `{0}`, such as `{0}: centre`."
_SPLINE_ADVICE = "Write ns(column, df=3) for a natural cubic spline."
_NO_SUCH_ADVICE = "Compute it with arithmetic inside I(), or add it to the data as a column."
_ADVICE = {
    **dict.fromkeys(("strata", "strat"), _ROLE_ADVICE.format("strata")),
    "cluster": _ROLE_ADVICE.format("cluster"),
    "Surv": "The response comes from the dataset's `columns`, so write the covariates only.",
    "factor": "Write C(column).",
    "as.factor": "Write C(column).",
    "relevel": "Write C(column, contr.treatment('level')).",
    **dict.fromkeys(("pspline", "spline", "rcs", "s", "nsk", "lsp", "fp"), _SPLINE_ADVICE),
    **dict.fromkeys(("frailty", "frailty.gamma", "frailty.gaussian"), _ROLE_ADVICE.format("cluster")),
    **dict.fromkeys(("ordered", "as.character"), "Write C(column)."),
    **dict.fromkeys(("as.numeric", "as.integer", "ridge"), "Write the column alone."),
    "tt": "For an effect that changes with time, write the term alone and give its breaks as `periods` in "
    "`cox`, such as `periods: {arm: [365]}`; or split rows into start-stop rows.",
    "interaction": "Write a:b, or a * b with the main effects.",
    "pmin": "Write minimum(a, b).",
    "pmax": "Write maximum(a, b).",
    "ceiling": "Write ceil(column).",
    **dict.fromkeys(("sign", "sinh", "asin", "cosh", "acos", "expm1", "logit"), _NO_SUCH_ADVICE),
    **dict.fromkeys(("ifelse", "cut"), "Write a comparison, such as I(age > 65), or use it in `derive`."),
    "ln": "Write log(column).",
    "offset": "An offset stands alone, as in `age + offset(log(size))`.",
    "C": "C() stands alone or in an interaction, not inside another function.",
}


class _Written(NamedTuple):
    text: str
    kind: str
    """formulaic's: `literal`, `lookup` or `python`."""


@dataclass(frozen=True)
class Factor:
    """One expression of a formula, under formulaic's name for it."""

    name: str
    expression: ast.expr
    """Holds only allowed nodes. Each `Name` is a column, and each call's function a plain `Name`."""
    columns: tuple[str, ...]
    categorical: bool = False
    """Whether it was wrapped in C()."""
    reference: Any = None
    levels: tuple[Any, ...] | None = None

    @property
    def function(self) -> str | None:
        """The name of the outermost call."""
        return dotted(self.expression.func) if isinstance(self.expression, ast.Call) else None


@dataclass(frozen=True)
class ParsedFormula:
    terms: tuple[tuple[Factor, ...], ...]
    offsets: tuple[Factor, ...]

    @property
    def factors(self) -> list[Factor]:
        return list({factor.name: factor for term in self.terms for factor in term}.values())

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for f in (*self.factors, *self.offsets) for name in f.columns))


@lru_cache(maxsize=64)
def check_formula(formula: str) -> ParsedFormula:
    """The terms of `formula`, or an InputError that says what is wrong with it. Needs no data."""
    try:
        terms, offsets = [], []
        for term in _plain_sum(formula) or _expand(formula):
            if len(term) == 1 and term[0].kind == "python" and term[0].text.startswith("offset("):
                offsets.append(_factor(term[0], wrapper="offset"))
            else:
                terms.append(tuple(_factor(factor) for factor in term))
        return ParsedFormula(tuple(terms), tuple(offsets))
    except InputError as error:
        raise InputError(f"The formula {formula!r} cannot be used: {error}") from None
    except (RecursionError, MemoryError):
        raise InputError("The formula is too long or too deeply nested. Use fewer terms.") from None


def name_of_term(factors: Sequence[Factor]) -> str:
    return ":".join(factor.name for factor in factors)


def quoted(name: str) -> str:
    """A column's name as a formula writes it."""
    return name if name.isidentifier() and not iskeyword(name) else f"`{name}`"


def _plain_sum(formula: str) -> list[tuple[_Written, ...]] | None:
    """Most formulas only add columns, and importing formulaic would take longer than their fit."""
    texts = dict.fromkeys(text.strip(" ") for text in formula.split("+"))
    if len(texts) > _MOST_TERMS or not all(map(_PLAIN_TERM.fullmatch, texts)):
        return None
    return [(_Written(text, "python" if "(" in text else "lookup"),) for text in texts]


def _expand(formula: str) -> list[tuple[_Written, ...]]:
    """formulaic's factors for each term but the intercept."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    bare = QUOTED.sub("x", formula).strip().removeprefix("~")
    if "~" in bare:
        raise InputError(f"it has a left-hand side. {_ADVICE['Surv']} Remove the `~` and all before it.")
    if not bare.strip():
        raise InputError("it is empty. Name the covariates, or write 1 for none.")
    # Python's parser would stop at the keyword `as`, before the function is seen.
    if (cast := re.search(r"\b(as\.\w+)\s*\(", bare)) and cast[1] in _ADVICE:
        raise InputError(f"{cast[1]}() is not allowed here. {_ADVICE[cast[1]]}")
    text = _with_stand_ins(formula)
    try:
        _count_terms(DefaultFormulaParser().get_ast(text))
        terms = [tuple(_Written(f.expr, f.eval_method.value) for f in term.factors) for term in Formula(text)]
    except InputError:
        raise
    except (FormulaicError, IndexError, AttributeError, *LITERAL_ERRORS) as error:
        reason = (error.msg if isinstance(error, SyntaxError) else str(error)).split("\n")[0].rstrip(".")
        reason = _with_names(reason)
        raise InputError(
            f"{reason}. Join terms with +, and put backticks round a name that has spaces or symbols."
        ) from None
    if not terms or [factor.text for factor in terms[0]] != ["1"]:
        raise InputError("the intercept cannot be removed. Take out the `- 1` or `0 +`.")
    return terms[1:]


def _with_stand_ins(formula: str) -> str:
    """Inside a call, formulaic fails on a quoted name that is a keyword or part of another, as in C(`C`)."""
    in_call = [False]

    def rewrite(token: re.Match[str]) -> str:
        text, name, call, group = token.groups()
        if name is not None:
            return f" _quoted_{name.encode(errors='replace').hex()}_ " if in_call[-1] else token[0]
        if call or group:
            in_call.append(in_call[-1] or bool(call))
        elif text is None and len(in_call) > 1:
            in_call.pop()
        return token[0]

    return _BRACKET_OR_QUOTED.sub(rewrite, formula)


def _with_names(text: str) -> str:
    return _STAND_IN.sub(lambda found: f"`{bytes.fromhex(found[1]).decode(errors='replace')}`", text)


def _count_terms(node: Any) -> int:
    """A bound on the number of terms, taken before formulaic spends time on expanding them."""
    symbol = node.operator.symbol if hasattr(node, "operator") else None
    if symbol is None:
        return 1
    if symbol in (".", "|"):
        raise InputError(f"`{symbol}` is not supported. Name each covariate, joined with +.")
    counts = [_count_terms(argument) for argument in (_summands(node) if symbol == "+" else node.args)]
    if symbol in ("**", "^"):
        power = str(node.args[1])
        if not (power.isdecimal() and 1 <= int(power) <= LARGEST_POWER):
            raise InputError(f"the power {power} should be a whole number from 1 to {LARGEST_POWER}.")
        if counts[0] == 1 and int(power) > 1:
            base = _with_names(str(node.args[0]))
            raise InputError(f"{symbol} crosses terms, so it does nothing here. Write I({base}**{power}).")
        total = counts[0] ** int(power)
    elif symbol == "*":
        total = math.prod(counts) + sum(counts)
    else:
        total = math.prod(counts) if symbol == ":" else sum(counts)
    if total > _MOST_TERMS:
        raise InputError(f"it expands to more than {_MOST_TERMS:,} terms. Use fewer interactions.")
    return total


def _summands(node: Any) -> Iterator[Any]:
    """A long sum is a deep tree, which recursion could not walk."""
    while hasattr(node, "operator") and node.operator.symbol == "+":
        yield from node.args[1:]
        node = node.args[0]
    yield node


def _factor(factor: _Written, wrapper: str = "C") -> Factor:
    name = _with_names(factor.text)
    if factor.kind == "literal":
        raise InputError(f"{name} is not a column. Put arithmetic inside I(), as in I(2 * dose).")
    if factor.kind == "lookup":
        return Factor(name, ast.Name(name), (name,))
    reader = _Reader(name)
    tree = reader.tree
    extras: dict[str, Any] = {}
    if isinstance(tree, ast.Call) and dotted(tree.func) == wrapper and tree.args:
        if wrapper == "C":
            extras = _categorical_options(tree)
        elif len(tree.args) + len(tree.keywords) > 1:
            raise InputError("offset() takes one argument.")
        tree = tree.args[0]
    expression = reader.check(tree)
    if not reader.columns:
        raise InputError(f"{name} uses no column. Put backticks, not quotes, round a column's name.")
    return Factor(name, expression, tuple(dict.fromkeys(reader.columns)), **extras)


def _categorical_options(call: ast.Call) -> dict[str, Any]:
    options: dict[str, Any] = {"categorical": True}
    for key, node in [*(("contrasts", n) for n in call.args[1:]), *((k.arg, k.value) for k in call.keywords)]:
        if key == "levels" and isinstance(node, ast.List | ast.Tuple):
            options["levels"] = tuple(literal(node))
        elif key == "contrasts" and isinstance(node, ast.Call) and dotted(node.func) in _REFERENCE_CALLS:
            given = [literal(n) for n in (*node.args, *(k.value for k in node.keywords))]
            options["reference"] = given[0] if given else None
        else:
            raise InputError("write C(x), C(x, contr.treatment('level')) or C(x, levels=['b', 'a']).")
    return options


class _Reader(ExpressionReader):
    own_functions = LEARNED

    def own_call(self, name: str, node: ast.Call) -> ast.expr:
        if name not in LEARNED or not node.args:
            advice = _ADVICE.get(name) or function_advice(name, ["C", "offset", *ELEMENTWISE, *LEARNED])
            raise InputError(f"{name}() is not allowed here. {advice}")
        try:
            settings = [literal(argument) for argument in node.args[1:]]
            named = {str(key.arg): literal(key.value) for key in node.keywords}
            LEARNED[name](*settings, **named)
        except TypeError:
            raise InputError(f"{self.text} should be written as {LEARNED[name].usage}.") from None
        return ast.Call(ast.Name(name), [self.check(node.args[0]), *node.args[1:]], node.keywords)
