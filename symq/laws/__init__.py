"""Internal: distributions, arrival processes, inversion, decomposition and fitting."""

__all__: list[str] = []
