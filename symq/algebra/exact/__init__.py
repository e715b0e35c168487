"""Rational functions of the parameters, with names for roots and large parts."""

__all__: list[str] = []
