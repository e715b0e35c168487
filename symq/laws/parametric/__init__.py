"""The laws that are built from a few arguments."""

__all__: list[str] = []
