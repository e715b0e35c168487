"""Formulas as LaTeX that fits a page."""

__all__: list[str] = []
