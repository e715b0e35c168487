"""Sums, mixtures and minima of laws, and the parts of a law."""

__all__: list[str] = []
