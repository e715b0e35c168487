"""How wide some LaTeX comes out, from the measures of Computer Modern at 10 points."""

import re
from collections.abc import Iterator

__all__ = ["printed_width"]

_TOKEN = re.compile(
    r"\\begin\{array\}\{\w*\}|\\\\(?:\[\w+\])?|\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|.", re.DOTALL
)
_SCRIPT = 0.81
_COLUMN_GAP = 10.0


def _table(*groups: tuple[float, str]) -> dict[str, float]:
    return {token: width for width, tokens in groups for token in tokens.split()}


_GLYPHS = _table(
    (0, r"\mathit \mathrm \mathbb \mathbf \operatorname \displaystyle \limits \middle \( \) \!"),
    (2.8, r". ' ! | / : ; , [ ] \prime \,"),
    (3.9, r"( ) i l t"),
    (4.8, r"b c e j o q r s \theta \zeta \xi \epsilon"),
    (5.2, r"0 1 2 3 4 5 6 7 8 9 a d g p v y z * \rho \eta \nu \{ \}"),
    (7.8, r"w + - = < > \leq \geq \neq \times \wedge \vee \sim \& \% \#"),
    (9.2, r"m H K N X"),
    (10.5, r"M W \quad \infty \sqrt \to \int"),
    (14, r"\ldots \cdots \dots \log \exp \min \max"),
    (18, r"\sum \prod"),
    (20, r"\qquad"),
)
_SPACING = _table(
    (1.7, ", ;"), (4.5, r"+ - \times \wedge \vee"), (5.6, r"= < > : \leq \geq \neq \sim \to")
)
_TEXT = _table((3, "i j l f . , : ; ' ! [ ]"), (4, "r s t I ( ) -"), (8.4, "m w"), (10.3, "M W"))


def printed_width(source: str) -> float:
    """The width in points of some LaTeX in math mode: an estimate, good to a few per cent."""
    return _group(iter(_TOKEN.findall(source)), script=False)


def _group(tokens: Iterator[str], script: bool) -> float:
    """The width up to the end of a group, or of an environment with rows and columns."""
    columns, column, width = [0.0], 0, 0.0
    beside = 0.0  # a subscript and a superscript stand over each other
    for token in tokens:
        if token == "}" or token.startswith(r"\end"):
            break
        if token in ("_", "^"):
            own = 0.5 + _SCRIPT * _argument(tokens, script=True)
            width, beside = width + max(own - beside, 0), own
            continue
        beside = 0
        if token == "&" or token.startswith("\\\\"):
            columns[column] = max(columns[column], width)
            column, width = column + 1 if token == "&" else 0, 0
            columns += [0.0] * (column == len(columns))
        else:
            width += _item(token, tokens, script)
    columns[column] = max(columns[column], width)
    return sum(columns) + _COLUMN_GAP * (len(columns) - 1)


def _argument(tokens: Iterator[str], script: bool) -> float:
    return _item(next(tokens, " "), tokens, script)


def _item(token: str, tokens: Iterator[str], script: bool) -> float:
    if token == "{":
        return _group(tokens, script)
    if token.startswith(r"\begin"):
        return _group(tokens, script) + (0 if token == r"\begin{matrix}" else 2 * _COLUMN_GAP)
    if token in (r"\frac", r"\binom"):
        stacked = max(_argument(tokens, script), _argument(tokens, script))
        return stacked + (2.4 if token == r"\frac" else 15)
    if token in (r"\left", r"\right"):
        next(tokens, "")
        return 7
    if token in (r"\text", r"\textit", r"\texttt"):
        return _text(tokens)
    if token.isspace():
        return 0
    usual = 8.0 if token.lstrip("\\")[:1].isupper() else 6.0
    return _GLYPHS.get(token, usual) + (0 if script else _SPACING.get(token, 0))


def _text(tokens: Iterator[str]) -> float:
    width, depth = 0.0, 0
    for token in tokens:
        depth += (token == "{") - (token == "}")
        if depth == 0:
            break
        if token.startswith("\\"):
            width += _GLYPHS.get(token, 6.5)
        elif token not in "{}":
            width += 3.4 if token == " " else _TEXT.get(token, 7.6 if token.isupper() else 5.2)
    return width
