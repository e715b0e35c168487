"""SymPy nodes that print as a name and evaluate as their definition."""

__all__: list[str] = []
