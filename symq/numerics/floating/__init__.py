"""Matrices in doubles or at any precision, and how their digits are vouched for."""

__all__: list[str] = []
