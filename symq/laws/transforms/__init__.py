"""Laws that are known by a transform: series, inversion and quadrature."""

__all__: list[str] = []
