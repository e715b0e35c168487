"""The short forms in which a paper would print a formula."""

__all__: list[str] = []
