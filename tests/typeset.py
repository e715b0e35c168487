"""LaTeX read back: by pdflatex, and by a small reader that finds the value of printed formulas."""

import re
import shutil
import subprocess
from fractions import Fraction

import pytest

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")

_TOKEN = re.compile(r"(?:\\[A-Za-z]+|[A-Za-z])(?:_\{[\w,]+\})?'*(?:(?<=\})\([sz]\))?|[\d.]+|\S")
_SPACING = re.compile(r"\\left|\\right|\\cdot|\\q?quad \{\}|\\displaybreak\[0\]|\\backslash\s*")


def article(*pieces):
    """A plain document, without the report's means of shrinking a row."""
    return (
        r"\documentclass[a4paper]{article}\usepackage[margin=1in]{geometry}"
        r"\usepackage{amsmath,tikz}\setlength{\parindent}{0pt}\begin{document}"
        + "\n\n".join(pieces)
        + r"\end{document}"
    )


def joined(reports):
    """Several reports as one document, since starting pdflatex takes longer than a report does."""
    preamble = reports[0].split(r"\begin{document}")[0]
    bodies = (text.removeprefix(preamble + r"\begin{document}") for text in reports)
    pages = "\\clearpage".join(body.replace(r"\end{document}", "") for body in bodies)
    return rf"{preamble}\begin{{document}}{pages}\end{{document}}"


def compiled(source, folder, may_shrink=False):
    """The number of pages, if there is no error, no missing letter, and nothing in the margins."""
    (folder / "paper.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "paper.tex"]
    run = subprocess.run(command, cwd=folder, capture_output=True, timeout=120, check=False)
    log = (folder / "paper.log").read_text(encoding="latin-1")
    faults = "!|Overfull|Missing character" + "|Shrunk" * (not may_shrink)
    assert re.findall(rf"^(?:{faults}).*", log, re.MULTILINE) == []
    assert run.returncode == 0
    return int(re.search(r"\((\d+) pages?", log)[1])


def equations(source):
    """The right side of each equation in some rows, by its left side."""
    source = re.sub(r"\\(begin|end)\{align(ed|\*)\}|\\text\{where\}", "", source)
    rows = [row.strip().removeprefix("&").strip() for row in source.split("\\\\\n")]
    text = "\n".join(rows).replace("\\backslash\n\\qquad {}", "").replace("\n\\qquad {}", " ")
    pieces = re.split(r"\n|, \\qquad ", text)
    pairs = (piece.rpartition(" = ") for piece in pieces if piece.strip())
    return {left.strip(): right for left, _, right in pairs}


def value(text, known):
    """The value of a formula. ``known`` gives for each name a number, or another formula."""
    tokens = [*_TOKEN.findall(_SPACING.sub(" ", text)), ")"][::-1]

    def total():
        result = 0
        while tokens[-1] not in ")}":
            term = (-1 if tokens.pop() == "-" else 1) if tokens[-1] in "+-" else 1
            while tokens[-1] not in "+-)}":
                factor = atom()
                if tokens[-1] == "^":
                    tokens.pop()
                    factor **= atom()
                term *= factor
            result += term
        tokens.pop()
        return result

    def atom():
        token = tokens.pop()
        if token in "({":
            return total()
        if token == r"\frac":
            return atom() / atom()
        if token == r"\sqrt":
            return atom() ** 0.5
        if token[0].isdigit():
            return Fraction(token)
        if isinstance(known[token], str):
            known[token] = value(known[token], known)
        return known[token]

    return total()
