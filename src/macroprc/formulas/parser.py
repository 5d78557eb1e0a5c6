"""Reads the text of a rate into an expression. Nothing in the text is ever run."""

import ast
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Mapping
from functools import partial, reduce

from macroprc.arguments import limits
from macroprc.formulas import operations as op
from macroprc.formulas.expression import Expression

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>]=?|[-+*/^(),])|(?P<other>\S)"
)
_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
)
_OPERATORS: dict[type, int] = {
    ast.Add: op.ADD,
    ast.Sub: op.SUBTRACT,
    ast.Mult: op.MULTIPLY,
    ast.Div: op.DIVIDE,
    ast.Pow: op.POWER,
}
_PRIMITIVE = {
    "exp": op.EXP,
    "expm1": op.EXPM1,
    "log": op.LOG,
    "ln": op.LOG,
    "log1p": op.LOG1P,
    "tanh": op.TANH,
    "erf": op.ERF,
    "erfc": op.ERFC,
    "sin": op.SIN,
    "softplus": op.SOFTPLUS,
    "sigmoid": op.SIGMOID,
    "heaviside": op.STEP,
}
_PAIRED = {"max": op.MAXIMUM, "min": op.MINIMUM, "pow": op.POWER}


def _hyperbolic(e: Expression, u: int, code: int) -> int:
    return e.scale(0.5, e.apply(code, e.apply(op.EXP, u), e.apply(op.EXP, e.scale(-1.0, u))))


def _exprel(e: Expression, u: int) -> int:
    """(exp(u) - 1) / u. Its 0/0 is removed like any other."""
    return e.constant(1.0) if e.number(u) == 0 else e.apply(op.DIVIDE, e.apply(op.EXPM1, u), u)


def _comparison(e: Expression, left: int, sign: ast.cmpop, right: int) -> int:
    """1 where it holds, and 0 elsewhere."""
    upper, lower = (left, right) if isinstance(sign, ast.Gt | ast.LtE) else (right, left)
    exceeds = e.apply(op.STEP, e.apply(op.SUBTRACT, upper, lower))
    is_strict = isinstance(sign, ast.Gt | ast.Lt)
    return exceeds if is_strict else e.apply(op.SUBTRACT, e.constant(1.0), exceeds)


_DERIVED: dict[str, Callable[..., int]] = {
    "exprel": _exprel,
    "clip": lambda e, u, low, high: e.apply(op.MINIMUM, e.apply(op.MAXIMUM, u, low), high),
    "sqrt": lambda e, u: e.apply(op.POWER, u, e.constant(0.5)),
    "abs": lambda e, u: e.apply(op.MAXIMUM, u, e.scale(-1.0, u)),
    "cos": lambda e, u: e.apply(op.SIN, e.apply(op.ADD, u, e.constant(math.pi / 2))),
    "sinh": lambda e, u: _hyperbolic(e, u, op.SUBTRACT),
    "cosh": lambda e, u: _hyperbolic(e, u, op.ADD),
}
FUNCTIONS = sorted([*_PRIMITIVE, *_PAIRED, *_DERIVED])
# No parameter can have these names. Files of release 0.1.0 may use those of later functions.
RESERVED = {"h", "r", "T_ref", *FUNCTIONS} - {"clip", "exprel"}


def parse_formula(
    e: Expression,
    text: str,
    T_ref: float | None,
    parameters: Mapping[str, float],
    variables: Mapping[str, int] | None = None,
) -> int:
    """Add a formula in h and r to an expression. Raises ValueError with the cause and remedy.

    `variables` names results of the expression, in place of h. Without `T_ref`, it has no age.
    """
    if len(text) > limits.FORMULA_CHARACTERS:
        raise ValueError(f"the formula is past the limit of {limits.FORMULA_CHARACTERS} characters")
    numbers = {"pi": math.pi, "e": math.e, **parameters}
    names = {_plain(name): e.constant(value) for name, value in numbers.items()}
    variables = {"h": e.h} if variables is None else variables
    names |= {_plain(name): node for name, node in variables.items()}
    if T_ref is not None:
        names |= {"T_ref": e.constant(T_ref), "r": e.apply(op.ADD, e.x, e.constant(T_ref))}
    tree, words = _syntax(text)
    try:
        return _Reader(e, names, words).read(tree, 0)
    except ArithmeticError:
        raise ValueError(
            "a constant in the formula is not finite: it overflows, divides by 0 or is a root of "
            "a negative number"
        ) from None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text.translate(_TYPESET))


def _syntax(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree, with a placeholder for each word so that `lambda` or `07` is just a word."""
    words: dict[str, str] = {}
    pieces = []
    depth = 0
    for token in _TOKEN.finditer(_plain(text)):
        word = token.group()
        depth += (word == "(") - (word == ")")
        if depth > limits.FORMULA_DEPTH:
            raise ValueError(_TOO_DEEP)
        if token.lastgroup == "other":
            raise ValueError(f"{word!r} has no meaning in a formula; use + - * / ^ < > and ( )")
        if token.lastgroup == "sign":
            pieces.append("**" if word == "^" else word)
        else:
            pieces.append(f"w{len(words)}")
            words[pieces[-1]] = word
    try:
        return ast.parse(" ".join(pieces), mode="eval").body, words
    except (RecursionError, MemoryError):
        raise ValueError(_TOO_DEEP) from None
    except SyntaxError:
        raise ValueError(_MALFORMED) from None


_TOO_DEEP = f"the formula is nested past the limit of {limits.FORMULA_DEPTH} levels"
_MALFORMED = "the formula is malformed: match every bracket, and write each product with *"


class _Reader:
    def __init__(self, e: Expression, names: dict[str, int], words: dict[str, str]) -> None:
        self.e, self.names, self.words = e, names, words

    def read(self, node: ast.expr, depth: int) -> int:
        if depth > limits.FORMULA_DEPTH:
            raise ValueError(_TOO_DEEP)
        match node:
            case ast.Name(id=placeholder):
                return self._word(self.words[placeholder])
            case ast.UnaryOp(op=sign, operand=operand):
                factor = -1.0 if isinstance(sign, ast.USub) else 1.0
                return self.e.scale(factor, self.read(operand, depth + 1))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                operands = self.read(left, depth + 1), self.read(right, depth + 1)
                return self.e.apply(_OPERATORS[type(sign)], *operands)
            case ast.Compare(left=left, ops=signs, comparators=others):
                sides = [self.read(side, depth + 1) for side in (left, *others)]
                links = map(partial(_comparison, self.e), sides, signs, sides[1:])
                return reduce(partial(self.e.apply, op.MULTIPLY), links)
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                return self._call(self.words[placeholder], arguments, depth)
        raise ValueError(_MALFORMED)

    def _word(self, word: str) -> int:
        if word[0] in "0123456789.":
            return self.e.constant(float(word))
        if word not in self.names:
            raise ValueError(
                f"unknown name {word!r} in the formula{_nearest(word, list(self.names))}; "
                f"it knows {', '.join(self.names)}; give any other under `parameters`"
            )
        return self.names[word]

    def _call(self, word: str, arguments: list[ast.expr], depth: int) -> int:
        name = word.lower()
        if name not in FUNCTIONS:
            raise ValueError(
                f"unknown function {word!r}{_nearest(name, FUNCTIONS)}; write a product with *, "
                f"or use one of {', '.join(FUNCTIONS)}"
            )
        wanted = 3 if name == "clip" else 2 if name in _PAIRED else 1
        if len(arguments) != wanted:
            raise ValueError(f"{name} takes {wanted} argument(s), not {len(arguments)}")
        operands = [self.read(argument, depth + 1) for argument in arguments]
        if name in _PAIRED:
            return self.e.apply(_PAIRED[name], *operands)
        if name in _DERIVED:
            return _DERIVED[name](self.e, *operands)
        return self.e.apply(_PRIMITIVE[name], operands[0])


def _nearest(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
