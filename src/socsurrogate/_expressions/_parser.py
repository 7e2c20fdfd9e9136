"""Parsing the arithmetic in which costs, constraints and measurements are written."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn

import numpy as np

from socsurrogate._common.names import suggestion
from socsurrogate._expressions._jets import ONE_ARGUMENT, OPERATIONS, TWO_ARGUMENTS

MAX_LENGTH = 20_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*|`[^`]+`)"
    r"|(?P<symbol>\*\*|<=|>=|==|\S)"
)
_TYPOGRAPHIC = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="})
_RELATIONS = {"<=": "<=", "<": "<=", ">=": ">=", ">": ">=", "==": "==", "=": "=="}
_CLOSING = {"(": ")", "[": "]"}


class _Operation(NamedTuple):
    name: str
    arity: int


@dataclass(frozen=True)
class Expression:
    """Arithmetic in postfix order: numbers, names and operations."""

    text: str
    program: tuple[float | str | _Operation, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that it uses, in order of appearance."""
        return tuple(dict.fromkeys(step for step in self.program if isinstance(step, str)))

    def __call__(self, scope: Mapping[str, Any]) -> Any:
        """Evaluate on numbers, arrays or jets; what is undefined comes out as NaN."""
        if len(self.program) == 1 and isinstance(name := self.program[0], str):
            return scope[name]  # most measurements, of which a large plant has hundreds
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, _Operation):
                    stack[-step.arity :] = [OPERATIONS[step.name](*stack[-step.arity :])]
                else:
                    stack.append(scope[step] if isinstance(step, str) else step)
        return stack[0]


@dataclass(frozen=True)
class Constraint:
    """One relation between a limited quantity and its limit.

    `excess` is ``sign * (limited - limit)``: at most zero where an inequality is met, and zero
    where an equality is. `sign` is -1 for a lower limit, and +1 for an upper one or an equality.
    `variable` and `text` are for display.
    """

    variable: str
    text: str
    excess: Expression
    limited: Expression
    limit: Expression
    sign: int
    equality: bool


def variable(name: str) -> Expression:
    """Return the expression that is just `name`, whatever characters it has."""
    return Expression(name, (name,))


def parse(text: str, where: str) -> Expression:
    """Parse an expression; `where` says in error messages whose it is."""
    parser = _Parser(text, where)
    expression = parser.expression()
    parser.expect_end()
    return expression


def parse_constraint(text: str) -> list[Constraint]:
    """Parse a relation such as ``X2 >= 35.5``, or a chain such as ``40 <= P2 <= 80``."""
    parser = _Parser(text, "the constraint")
    sides, relations = [parser.expression()], []
    while parser.upcoming in _RELATIONS:
        relations.append(_RELATIONS[parser.take()])
        sides.append(parser.expression())
    parser.expect_end()
    if not relations:
        parser.fail("it compares nothing; write it with <=, >= or ==")
    limits = [side({}) for side in sides if not side.names]
    if len(set(relations)) > 1:
        parser.fail("its comparisons point different ways; write them as separate constraints")
    if len(limits) == len(sides):
        parser.fail("it has no variable")
    if limits != sorted(limits, reverse=relations[0] == ">="):
        parser.fail("its limits are reversed, so nothing can meet it; swap them")
    return [
        _constraint(left, relation, right)
        for (left, right), relation in zip(pairwise(sides), relations, strict=True)
    ]


def _constraint(left: Expression, relation: str, right: Expression) -> Constraint:
    if not left.names:
        left, right, relation = right, left, {"<=": ">=", ">=": "<=", "==": "=="}[relation]
    text = f"{left.text} {relation} {right.text}"
    sign = -1 if relation == ">=" else 1
    smaller, larger = (left, right) if sign > 0 else (right, left)
    excess = Expression(text, (*smaller.program, *larger.program, _Operation("-", 2)))
    name = left.names[0] if len(left.program) == 1 and left.names else left.text
    return Constraint(name, text, excess, left, right, sign, relation == "==")


class _Parser:
    """Recursive descent, with the precedence of ordinary mathematics: -a^b is -(a^b)."""

    def __init__(self, text: str, where: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"Write {where} as text, such as 'F3/F1'; got {text!r}.")
        self.text, self.where = text.translate(_TYPOGRAPHIC), where
        if len(text) > MAX_LENGTH:
            self.fail(f"it is longer than {MAX_LENGTH} characters; split it into definitions")
        self.tokens = list(_TOKEN.finditer(self.text))
        self.position = self.depth = 0
        self.program: list[float | str | _Operation] = []

    @property
    def upcoming(self) -> str:
        return self.tokens[self.position].group() if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token = self.upcoming
        self.position += 1
        return token

    def fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 120 else self.text[:117] + "..."
        raise ValueError(f"Cannot read {self.where} {shown!r}: {problem.rstrip('.')}.")

    def unexpected(self, wanted: str) -> NoReturn:
        if not self.upcoming:
            self.fail(f"it ends where {wanted} should follow")
        column = self.tokens[self.position].start() + 1
        self.fail(f"expected {wanted} at character {column}, but found {self.upcoming!r}")

    def expect_end(self) -> None:
        if self.upcoming:
            self.unexpected("an operator (a name with spaces goes in `backticks`)")

    def expect(self, symbol: str) -> None:
        if self.upcoming != symbol:
            self.unexpected(repr(symbol))
        self.take()

    def expression(self) -> Expression:
        first, self.program = self.position, []
        self.sum()
        text = self.text[self.tokens[first].start() : self.tokens[self.position - 1].end()]
        return Expression(text, tuple(self.program))

    def sum(self) -> None:
        self.product()
        while self.upcoming in ("+", "-"):
            operation = self.take()
            self.product()
            self.program.append(_Operation(operation, 2))

    def product(self) -> None:
        self.signed()
        while self.upcoming in ("*", "/"):
            operation = self.take()
            self.signed()
            self.program.append(_Operation(operation, 2))

    def signed(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(f"it is nested more than {MAX_NESTING} deep; split it into definitions")
        if self.upcoming in ("+", "-"):
            sign = self.take()
            self.signed()
            if sign == "-":
                self.program.append(_Operation("negate", 1))
        else:
            self.atom()
            if self.upcoming in ("^", "**"):
                self.take()
                self.signed()
                self.program.append(_Operation("pow", 2))
        self.depth -= 1

    def atom(self) -> None:
        kind = self.tokens[self.position].lastgroup if self.upcoming else None
        if kind == "number":
            number = self.take()
            if not math.isfinite(float(number)):
                self.fail(f"the number {number} is too large")
            self.program.append(float(number))
        elif kind == "name":
            name = self.take()
            if self.upcoming == "(":
                self.call(name)
            else:
                self.program.append(name.strip("`"))
        elif self.upcoming in _CLOSING:
            closing = _CLOSING[self.take()]
            self.sum()
            self.expect(closing)
        else:
            self.unexpected("a number, a name or a bracket")

    def call(self, name: str) -> None:
        if name not in ONE_ARGUMENT and name not in TWO_ARGUMENTS:
            hint = suggestion(name, [*ONE_ARGUMENT, *TWO_ARGUMENTS])
            self.fail(f"{name!r} is not a function; put * before a bracket to multiply. {hint}")
        count = 0
        while count == 0 or self.upcoming == ",":
            self.take()
            self.sum()
            count += 1
        self.expect(")")
        arity = 1 if name in ONE_ARGUMENT else 2
        if count < arity or (count > arity and name not in ("min", "max")):
            self.fail(f"{name} takes {arity} argument(s), not {count}")
        self.program += [_Operation(name, arity)] * (count - arity + 1)
