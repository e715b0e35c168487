"""Rational functions of the parameters: their signs, printed shapes, series and elimination."""

__all__: list[str] = []
