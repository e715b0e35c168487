"""Closed forms for rates that are rational in the level."""

__all__: list[str] = []
