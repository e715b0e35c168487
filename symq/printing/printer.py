"""SymPy expressions as the LaTeX of a paper."""

import copy
import re
from collections.abc import Hashable, Iterable

import sympy
from sympy.printing.latex import LatexPrinter

from symq.algebra.nodes.names import Named
from symq.inputs.spelling import name_latex
from symq.inputs.symbols import UNKNOWN, TransformVariable
from symq.numerics.evaluation.folding import is_name

__all__ = ["Printer"]

_TRAILING = 6  # the rank of r^k and of exponentials, which stand after a fraction


class Printer(LatexPrinter):
    """Positive terms come first, and no two different things get the same name."""

    def __init__(self, symbols: Iterable[sympy.Symbol] = ()) -> None:
        super().__init__()
        self._names: dict[Hashable, str] = {}
        self._printed: dict[sympy.Expr, str] = {}
        for symbol in sorted(symbols, key=lambda x: (isinstance(x, TransformVariable), x.name)):
            if not hasattr(symbol, "_latex"):
                self.name(symbol, symbol.name)

    def copy(self) -> "Printer":
        """A printer that goes on from here, and leaves this one as it is."""
        twin = copy.copy(self)
        twin._names, twin._printed = dict(self._names), dict(self._printed)
        return twin

    def fresh_name(self, name: str) -> str:
        """A name for something that is no formula, with primes if a symbol has it already."""
        return self.name(name, name)

    def abbreviation(self, number: int, variables: Iterable[sympy.Symbol]) -> sympy.Dummy:
        """A new symbol for a long piece of a formula, which shows the variables that it holds."""
        symbol = sympy.Dummy("H")
        name = self.name(symbol, f"H_{number}")
        if arguments := ", ".join(sorted(map(self.doprint, variables))):
            self._names[symbol] = f"{name}({arguments})"
        return symbol

    def terms(self, expr: sympy.Expr) -> list[sympy.Expr]:
        """The terms of a sum, in the order in which they print."""
        return self._as_ordered_terms(expr)

    def name(self, thing: Hashable, name: str) -> str:
        """The LaTeX of a thing's name, with primes if another thing has it already."""
        if thing not in self._names:
            taken = set(self._names.values())
            while name_latex(name) in taken:
                name += "'"
            self._names[thing] = name_latex(name)
        return self._names[thing]

    def _print(self, expr: sympy.Basic, **settings: object) -> str:
        # Laying out a row prints its pieces many times over.
        if settings or not isinstance(expr, sympy.Add | sympy.Mul):
            return super()._print(expr, **settings)
        if expr not in self._printed:
            self._printed[expr] = super()._print(expr)
        return self._printed[expr]

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return self.name(expr, expr.name)

    def _as_ordered_terms(self, expr: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        terms = expr.as_ordered_terms()
        variables = [x for x in expr.free_symbols if isinstance(x, TransformVariable)]
        unknowns = [x for x in expr.free_symbols if x == UNKNOWN]
        powers = {t: _power_of(t, variables or unknowns) for t in terms}
        if unknowns:
            terms.sort(key=lambda term: -powers[term])
        elif _is_count(expr):
            terms.sort(key=lambda term: (_is_negative(term), term.is_Number))  # n + 1
        elif max(powers.values()) > 1:
            terms.sort(key=lambda term: powers[term])
        else:
            terms.sort(key=lambda t: (_is_negative(t), powers[t], not t.is_Number or t != 1))
        if _is_negative(terms[0]):
            terms.sort(key=_is_negative)
        return terms

    def _print_Mul(self, expr: sympy.Mul) -> str:
        """Counts and plain symbols first; then roots and variables; then brackets."""
        if expr.args[0] is sympy.S.One or any(factor.is_Number for factor in expr.args[1:]):
            return super()._print_Mul(expr)
        coefficient, factors = expr.as_coeff_mul()
        if not coefficient.is_Rational or not expr.is_commutative:
            return super()._print_Mul(expr)
        above, below = [sympy.Integer(abs(coefficient.p))], [sympy.Integer(coefficient.q)]
        for factor in sorted(factors, key=_factor_order):
            inverted = factor.is_Pow and _is_negative(factor.exp) and not factor.base.is_Rational
            (below if inverted else above).append(1 / factor if inverted else factor)
        trailing = [factor for factor in above if _factor_order(factor)[0] == _TRAILING]
        if not any(factor.is_Add for factor in below):  # no fraction within a fraction
            trailing += [x for x in above if x.is_Add and r"\frac" in self._print(x)]
        sign = "- " if coefficient < 0 else ""
        if below == [1]:
            return sign + self._juxtaposed(above, alone=not sign)
        top = self._juxtaposed([factor for factor in above if factor not in trailing])
        fraction = rf"{sign}\frac{{{top}}}{{{self._juxtaposed(below)}}}"
        after = self._juxtaposed(trailing, alone=False) if trailing else ""
        return " ".join(filter(None, (fraction, r"\cdot" * after[:1].isdigit(), after)))

    def _print_Float(self, expr: sympy.Float) -> str:
        return re.sub(r"\.0(?!\d)", "", super()._print_Float(expr))

    def _print_hyper(self, expr: sympy.hyper, exp: str | None = None) -> str:
        """The thin space keeps the first subscript from the factor before it."""
        groups = (", ".join(map(self._print, group)) for group in (expr.ap, expr.bq, expr.args[2:]))
        text = rf"\,{{}}_{{{len(expr.ap)}}}F_{{{len(expr.bq)}}}{_bracketed('; '.join(groups))}"
        return text if exp is None else f"{text}^{{{exp}}}"

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        rows: list[str] = []
        for value, case in expr.args:
            clauses = case.args if isinstance(case, sympy.And) else [case]
            opening = r"\text{else if } " if rows else r"\text{if } "
            condition = opening + r",\ ".join(map(self._print, clauses))
            condition = r"\text{otherwise}" if case is sympy.true else condition
            rows.append(rf"\displaystyle {self._print(value)} & {condition}")
        return r"\begin{cases} " + r" \\[2ex] ".join(rows) + r" \end{cases}"

    def _print_Indexed(self, expr: sympy.Indexed) -> str:
        indices = ",".join(self._print(index) for index in expr.indices)
        return f"{name_latex(str(expr.base))}_{{{indices}}}"

    def _print_Pow(self, expr: sympy.Pow) -> str:
        if expr.base.is_Add and expr.exp.is_Integer and expr.exp > 0:
            return f"{_bracketed(self._print(expr.base))}^{{{expr.exp}}}"
        return super()._print_Pow(expr)

    def _juxtaposed(self, factors: list[sympy.Expr], alone: bool = True) -> str:
        factors = [factor for factor in factors if factor != 1] or [sympy.S.One]
        if len(factors) == 1 and alone:
            return self._print(factors[0])
        pieces = []
        for position, factor in enumerate(factors):
            text = self._print(factor)
            if self._needs_mul_brackets(factor, position == 0, position == len(factors) - 1):
                text = _bracketed(text)
            pieces.append(rf"\cdot {text}" if position and text[0].isdigit() else text)
        return " ".join(pieces)


def _bracketed(text: str) -> str:
    tall = any(command in text for command in (r"\frac", r"\sqrt", r"\left", r"\sum"))
    return rf"\left({text}\right)" if tall else f"({text})"


def _factor_order(factor: sympy.Expr) -> tuple[int, int, str, int, object]:
    base, exponent = factor.as_base_exp()
    if not exponent.is_Rational:
        rank = _TRAILING
    elif _is_count(base) and (base.is_Symbol or base.is_Add):
        rank = -1  # a count stands where a number would
    elif base.is_Add:
        rank = 4 if base.has(TransformVariable) else 3
    elif isinstance(base, TransformVariable) or base == UNKNOWN:
        rank = 2
    elif base.is_Dummy:
        rank = 5  # an abbreviation: a bracket after it would look like its argument
    else:
        rank = -2 if base.is_Number else 0 if base.is_Symbol else 1 if is_name(base) else 5
    label = base.definition.label if isinstance(base, Named) else ""
    return rank, len(base.args) if base.is_Add else 0, label[:1], len(label), factor.sort_key()


def _is_count(expr: sympy.Expr) -> bool:
    return bool(expr.free_symbols) and all(x.is_integer for x in expr.free_symbols)


def _is_negative(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _power_of(term: sympy.Expr, variables: list[sympy.Symbol]) -> int:
    pairs = (factor.as_base_exp() for factor in sympy.Mul.make_args(term))
    return sum(int(e) for base, e in pairs if e.is_Integer and e > 0 and base.has(*variables))
