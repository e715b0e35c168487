"""Kummer functions, as SymPy nodes and as numbers."""

__all__: list[str] = []
