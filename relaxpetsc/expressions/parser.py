"""Reads an expression into a tree. Only whitelisted names are known, and nothing is run as code."""

import math
import re
from functools import lru_cache

from .. import limits
from ..errors import InputError, quoted, suggestion
from .tree import OPERATIONS, Node, apply, name, number, substitute

CONSTANTS = {"pi": math.pi, "e": math.e}

# Written in terms of other operations: name -> (number of arguments, definition in a, b and c).
DERIVED = {
    ">": (2, "b<a"),
    ">=": (2, "b<=a"),
    "!=": (2, "1-(a==b)"),
    "&": (2, "where(a,b!=0,0)"),
    "|": (2, "where(a,1,b!=0)"),
    "%": (2, "a-b*floor(a/b)"),
    "box": (3, "(b<=a)*(a<c)"),
    "min": (2, "where(a<b,a,b)"),
    "max": (2, "where(a<b,b,a)"),
    "clip": (3, "min(max(a,b),c)"),
    "sign": (1, "(0<a)-(a<0)"),
    "heaviside": (1, "(1+sign(a))/2"),
    "ceil": (1, "-floor(-a)"),
    "sech": (1, "1/cosh(a)"),
    "square": (1, "a^2"),
    "log10": (1, "log(a)/log(10)"),
    "log2": (1, "log(a)/log(2)"),
}
ALIASES = {
    "arcsin": "asin", "arccos": "acos", "arctan": "atan", "minimum": "min", "maximum": "max", "ln": "log",
    "absolute": "abs", "fabs": "abs", "power": "^", "pow": "^", "mod": "%",
}  # fmt: skip
FUNCTIONS = [word for word in (*OPERATIONS, *DERIVED, *ALIASES) if word.isalnum()]

_SPELLINGS = {
    "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!=", "~=": "!=",
    "π": " pi ", "²": "^2 ", "³": "^3 ", "**": "^", ".^": "^", ".*": "*", "./": "/", "&&": "&", "||": "|",
}  # fmt: skip
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)"
    r"|(?:(?:np|numpy|math)\.)?(?P<word>[^\W\d]\w*)"
    r"|(?P<symbol><=|>=|==|!=|\S)"
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"|": 1, "&": 2, **dict.fromkeys(_COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "%": 5, "^": 7}
_SIGN_BINDING = 6
_COMMA_HINT = "Write decimals with a point, as 0.5 and not 0,5."


def arity(function: str) -> int:
    return DERIVED[function][0] if function in DERIVED else len(OPERATIONS[function].partials)


def call(function: str, *args: Node) -> Node:
    if function in DERIVED:
        return expand(DERIVED[function][1], *args)
    return apply(function, *args)


def expand(template: str, *args: Node) -> Node:
    """Returns one of our own formulas in a, b and c, applied to trees."""
    return substitute(parse(template), dict(zip("abc", args, strict=False)))


@lru_cache(maxsize=256)
def parse(text: str, what: str = "expression") -> Node:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the {what} has {len(text)} characters, over the limit of {limits.EXPRESSION_LENGTH}. "
            "Shorten it, or give the data as a table."
        )
    return _Parser(text, what).whole()


class _Parser:
    """Precedence climbing. Powers group from the right and bind tighter than a sign."""

    def __init__(self, text: str, what: str) -> None:
        self.subject = f"the {what} {quoted(text)}"
        for written, plain in _SPELLINGS.items():
            text = text.replace(written, plain)
        self.tokens = [("end", "")]
        for match in reversed(list(_TOKEN.finditer(text))):
            kind = str(match.lastgroup)
            logical = {"and": "&", "or": "|"}.get(match[kind])
            self.tokens.append(("symbol", logical) if logical else (kind, match[kind]))
        self.previous = ""

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.subject} {problem}")

    def peek(self) -> str:
        return self.tokens[-1][1]

    def take(self) -> str:
        self.previous = self.tokens.pop()[1]
        return self.previous

    def whole(self) -> Node:
        tree = self.expression(0, 0)
        self.expect("")
        return tree

    def expect(self, closer: str) -> None:
        kind, token = self.tokens[-1]
        if token == closer:
            self.take()
        elif kind == "end":
            raise self.error("lacks a closing bracket. Add ')'.")
        elif token == ",":
            raise self.error(f"has a comma outside a function's arguments. {_COMMA_HINT}")
        elif kind != "symbol" or token == "(":
            raise self.error(
                f"lacks an operator before {quoted(token)}. Write a product with *, "
                f"as {quoted(self.previous + '*' + token)}."
            )
        else:
            raise self.error(f"has an unexpected {quoted(token)}. Use + - * / ^, comparisons and ( ).")

    def expression(self, binding: int, depth: int) -> Node:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.error(f"is nested deeper than the limit of {limits.EXPRESSION_DEPTH}. Flatten it.")
        left = self.operand(depth + 1)
        compared = None
        while _BINDING.get(self.peek(), 0) > binding:
            op = self.take()
            right = self.expression(_BINDING[op] - (op == "^"), depth + 1)
            if op in _COMPARISONS and compared is not None:
                left = call("*", left, call(op, compared, right))
            else:
                left = self.finite(call(op, left, right))
            compared = right if op in _COMPARISONS else None
        return left

    def operand(self, depth: int) -> Node:
        kind, token = self.tokens[-1]
        if kind == "end":
            raise self.error("ends where a value should follow. Complete it.")
        self.take()
        if kind == "number":
            return self.finite(number(float(token.lower().replace("d", "e"))))
        if kind == "word":
            return self.word(token, depth)
        if token in ("+", "-"):
            value = self.expression(_SIGN_BINDING, depth)
            return value if token == "+" else call("*", number(-1), value)
        if token == "(":
            value = self.expression(0, depth)
            self.expect(")")
            return value
        raise self.error(f"has {quoted(token)} where a value should be. Give a number, a name or '('.")

    def word(self, word: str, depth: int) -> Node:
        if self.peek() != "(":
            if word in FUNCTIONS:
                raise self.error(f"uses the function {word} without brackets. Write {word}(...).")
            return number(CONSTANTS[word]) if word in CONSTANTS else name(word)
        if word not in FUNCTIONS:
            product = len(word) == 1 or word in CONSTANTS
            hint = f"For a product write {word}*(...)." if product else suggestion(word, FUNCTIONS)
            raise self.error(f"calls the unknown function {quoted(word)}. {hint}")
        args: list[Node] = []
        while not args or self.peek() == ",":
            self.take()
            args.append(self.expression(0, depth))
        self.expect(")")
        function = ALIASES.get(word, word)
        if len(args) != arity(function):
            hint = _COMMA_HINT if len(args) > arity(function) else "Add the rest."
            raise self.error(f"gives {word} {len(args)} argument(s), but it takes {arity(function)}. {hint}")
        return self.finite(call(function, *args))

    def finite(self, node: Node) -> Node:
        if node.op == "number" and not math.isfinite(node.value):
            raise self.error("holds a number that is too large or undefined. Keep constants under 1e308.")
        return node
