"""The public chain and its solution, and the choice of a solver."""

__all__: list[str] = []
