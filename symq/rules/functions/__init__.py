"""Calling a user's function safely: at one state, and at every high level at once."""

__all__: list[str] = []
