"""The transform algebra: abstract laws, implicit roots, and series."""

__all__: list[str] = []
