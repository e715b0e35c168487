from typing import Any

import sympy

from symq.algebra.values import subs


def check_digits(digits: Any) -> int:
    return int(digits)


def evaluate(expr: Any, values: Any, digits: int = 15, valid: Any = None) -> Any:
    return sympy.N(subs(expr, values), digits, maxn=2000)
