"""A user's rule or matrices in, blocks out."""

__all__: list[str] = []
