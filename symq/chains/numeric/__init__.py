"""The back end for numbers."""

__all__: list[str] = []
