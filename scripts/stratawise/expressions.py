"""Formulas in the config: trend terms such as `sqrt(dist)` and conditions such as `area > 500`.

They are parsed to a syntax tree and walked against a short list of operations, never executed.
"""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stratawise.errors import StratawiseError, suggest

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
# In characters. It keeps the parser's nesting shallow.
_LONGEST = 300


@dataclass(frozen=True)
class Expression:
    """A checked formula. `factor` is true for `factor(name)`, which reads numbers as classes."""

    text: str
    tree: ast.expr
    factor: bool

    @property
    def variables(self) -> list[str]:
        calls = {id(node.func) for node in ast.walk(self.tree) if isinstance(node, ast.Call)}
        names = [n for n in ast.walk(self.tree) if isinstance(n, ast.Name) and id(n) not in calls]
        return list(dict.fromkeys(name.id for name in names))

    @property
    def classes(self) -> list[str]:
        """The variables that it takes for classes: in `factor`, or by asking for equality."""
        tests = [n for n in ast.walk(self.tree) if isinstance(n, ast.Compare)]
        sides = [
            side
            for n in tests
            if isinstance(n.ops[0], ast.Eq | ast.NotEq)
            for side in (n.left, *n.comparators)
        ]
        return self.variables if self.factor else [s.id for s in sides if isinstance(s, ast.Name)]

    @property
    def is_variable(self) -> bool:
        return isinstance(self.tree, ast.Name)

    @property
    def is_condition(self) -> bool:
        negation = isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        return negation or isinstance(self.tree, ast.Compare | ast.BoolOp)

    def evaluate(self, table: Any) -> Any:
        """The formula's value in each row of a data frame."""
        for name in self.variables:
            if name not in table.columns:
                raise StratawiseError(
                    f'"{self.text}": there is no variable "{name}". {suggest(name, table.columns)}'
                )
        try:
            with np.errstate(all="ignore"):
                return _value(self.tree, table)
        except TypeError:
            raise StratawiseError(
                f'"{self.text}" does arithmetic on classes or text. Name a categorical variable '
                "on its own, or compare it with ==."
            ) from None


def parse(text: str) -> Expression:
    """Check a formula. A name that holds spaces or signs goes between backticks."""
    names: dict[str, str] = {}

    def hide(match: re.Match[str]) -> str:
        if match[0][0] in "\"'" or match[0] in ("and", "or", "not"):
            return match[0]
        names[f"v{len(names)}"] = match[0].strip("`")
        return f"v{len(names) - 1}"

    plain = re.sub(r"\"[^\"]*\"|'[^']*'|`[^`]+`|(?<![\w.])[^\W\d][\w.]*", hide, text.strip())
    try:
        if len(text) > _LONGEST:
            raise SyntaxError
        tree = ast.parse(plain.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError):
        raise StratawiseError(f'"{text}" is no formula. Write it like sqrt(dist).') from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    match tree:
        case ast.Call(func=ast.Name(id="factor"), args=[ast.Name() as name], keywords=[]):
            return Expression(text, name, factor=True)
    for node in ast.walk(tree):
        _check(node, text)
    expression = Expression(text, tree, factor=False)
    if not expression.variables:
        raise StratawiseError(f'"{text}" names no variable. Write it like sqrt(dist).')
    return expression


def _check(node: ast.AST, text: str) -> None:
    match node:
        case ast.Call(func=ast.Name(id=name), args=[_], keywords=[]):
            if name not in _FUNCTIONS:
                raise StratawiseError(
                    f'"{text}": there is no function "{name}". {suggest(name, _FUNCTIONS)}'
                )
        case ast.Name() | ast.Load() | ast.BinOp() | ast.UnaryOp() | ast.BoolOp():
            pass
        case ast.Compare(ops=[_]) | ast.Constant(value=int() | float() | str()):
            pass
        case _ if type(node) not in _OPERATORS:
            raise StratawiseError(
                f'"{text}" is not allowed. A formula holds variables, numbers, + - * / ^, '
                f"comparisons, and, or, not, and the functions {', '.join(_FUNCTIONS)}."
            )


def _value(node: ast.expr, table: Any) -> Any:
    match node:
        case ast.Name(id=name):
            return table[name].to_numpy()
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Constant(value=value):
            return value
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_value(argument, table))
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_value(operand, table))
        case ast.BinOp(left=left, op=op, right=right):
            sides = [_value(left, table), _value(right, table)]
            if any(np.asarray(side).dtype.kind in "OU" for side in sides):
                raise TypeError
            return _OPERATORS[type(op)](*sides)
        case ast.BoolOp(op=op, values=values):
            result = _value(values[0], table)
            for other in values[1:]:
                result = _OPERATORS[type(op)](result, _value(other, table))
            return result
        case ast.Compare(left=left, ops=[op], comparators=[right]):
            sides = [_value(left, table), _value(right, table)]
            if any(np.asarray(side).dtype.kind == "O" for side in sides):
                if not isinstance(op, ast.Eq | ast.NotEq):
                    raise TypeError
                # Classes are text, so `soil == 1` means the class "1".
                sides = [f"{side:.15g}" if isinstance(side, float) else side for side in sides]
            return _OPERATORS[type(op)](*sides)
    raise TypeError
