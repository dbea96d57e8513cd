"""Formulas in the config: trend terms such as `sqrt(dist)` and conditions such as `area > 500`.

They are parsed to a syntax tree and walked against a short list of operations, never executed.
The frozen code of `audit/format1` relies on this module, so its names and behaviour must stay.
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
# The length of a formula in characters. The limit keeps the parser's nesting shallow.
_MOST_CHARACTERS = 300
_KEYWORDS = ("and", "or", "not")
_TEXT_OR_NAME = re.compile(
    r"""
    "[^"]*" | '[^']*'            # a text in quotes
    | `[^`]+`                    # a name in backticks
    | (?<![\w.])[^\W\d][\w.]*    # a bare name, which may hold dots; not the e5 of 1e5
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Expression:
    """A checked formula. `factor` is true for `factor(name)`, which reads numbers as classes."""

    text: str
    tree: ast.expr
    factor: bool

    @property
    def variables(self) -> list[str]:
        """The names of its variables, each once."""
        nodes = list(ast.walk(self.tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
        return list(dict.fromkeys(names))

    @property
    def classes(self) -> list[str]:
        """The variables that it takes for classes: in `factor`, or by asking for equality."""
        if self.factor:
            return self.variables
        names = []
        for node in ast.walk(self.tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                sides = [node.left, *node.comparators]
                names += [side.id for side in sides if isinstance(side, ast.Name)]
        return names

    @property
    def is_variable(self) -> bool:
        """Whether it is just one variable, bare or in `factor`."""
        return isinstance(self.tree, ast.Name)

    @property
    def is_condition(self) -> bool:
        """Whether its value is true or false."""
        is_negation = isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        return is_negation or isinstance(self.tree, ast.Compare | ast.BoolOp)

    def evaluate(self, table: Any) -> Any:
        """Return the formula's value in each row of a data frame."""
        for name in self.variables:
            if name not in table.columns:
                raise StratawiseError(
                    f'"{self.text}": there is no variable "{name}". {suggest(name, table.columns)}'
                )
        try:
            with np.errstate(all="ignore"):
                return _evaluate(self.tree, table)
        except TypeError:
            raise StratawiseError(
                f'"{self.text}" does arithmetic on classes or text. Name a categorical variable '
                "on its own, or compare it with ==."
            ) from None


def parse(text: str) -> Expression:
    """Parse and check a formula. A name that holds spaces or signs goes between backticks."""
    tree = _syntax_tree(text)
    match tree:
        case ast.Call(func=ast.Name(id="factor"), args=[ast.Name() as name], keywords=[]):
            return Expression(text, name, factor=True)
    for node in ast.walk(tree):
        _check_allowed(node, text)
    expression = Expression(text, tree, factor=False)
    if not expression.variables:
        raise StratawiseError(f'"{text}" names no variable. Write it like sqrt(dist).')
    return expression


def _syntax_tree(text: str) -> ast.expr:
    """Parse a formula with Python's parser, though its names need not be valid in Python."""
    source, names = _with_placeholders(text.strip())
    no_formula = f'"{text}" is no formula. Write it like sqrt(dist).'
    if len(text) > _MOST_CHARACTERS:
        raise StratawiseError(no_formula)
    try:
        tree = ast.parse(source.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError):
        raise StratawiseError(no_formula) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def _with_placeholders(text: str) -> tuple[str, dict[str, str]]:
    """Return the formula with v0, v1, ... in place of its names, and the name behind each."""
    names: dict[str, str] = {}

    def replace(match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith(('"', "'")) or token in _KEYWORDS:
            return token
        placeholder = f"v{len(names)}"
        names[placeholder] = token.strip("`")
        return placeholder

    return _TEXT_OR_NAME.sub(replace, text), names


def _check_allowed(node: ast.AST, text: str) -> None:
    """Refuse a node of the formula `text` that is not on the short list of operations."""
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


def _evaluate(node: ast.expr, table: Any) -> Any:
    """Return a node's value in each row of the table. Arithmetic on text raises `TypeError`."""
    match node:
        case ast.Name(id=name):
            return table[name].to_numpy()
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.Constant(value=text):
            return text
        case ast.Call(func=ast.Name(id=name), args=[argument]):
            return _FUNCTIONS[name](_evaluate(argument, table))
        case ast.UnaryOp(op=operator, operand=operand):
            return _OPERATORS[type(operator)](_evaluate(operand, table))
        case ast.BinOp(left=left, op=operator, right=right):
            return _calculate(operator, _evaluate(left, table), _evaluate(right, table))
        case ast.BoolOp(op=operator, values=operands):
            result = _evaluate(operands[0], table)
            for operand in operands[1:]:
                result = _OPERATORS[type(operator)](result, _evaluate(operand, table))
            return result
        case ast.Compare(left=left, ops=[operator], comparators=[right]):
            return _compare(operator, _evaluate(left, table), _evaluate(right, table))
    raise TypeError


def _calculate(operator: ast.operator, left: Any, right: Any) -> Any:
    """Apply an arithmetic operator, unless a side holds classes (objects) or text (Unicode)."""
    if any(np.asarray(side).dtype.kind in "OU" for side in (left, right)):
        raise TypeError
    return _OPERATORS[type(operator)](left, right)


def _compare(operator: ast.cmpop, left: Any, right: Any) -> Any:
    """Apply a comparison. Classes, which are arrays of objects, can only be equal or not."""
    has_classes = any(np.asarray(side).dtype.kind == "O" for side in (left, right))
    if not has_classes:
        return _OPERATORS[type(operator)](left, right)
    if not isinstance(operator, ast.Eq | ast.NotEq):
        raise TypeError
    return _OPERATORS[type(operator)](_as_class(left), _as_class(right))


def _as_class(value: Any) -> Any:
    """Return a number as text, since classes are text: `soil == 1` means the class "1"."""
    return f"{value:.15g}" if isinstance(value, float) else value
