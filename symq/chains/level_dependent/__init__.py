"""Stability and closed forms, where rates keep changing with the level."""

__all__: list[str] = []
