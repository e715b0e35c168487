"""Exact algebra: rational functions, series, named nodes, short forms and derivations."""

__all__: list[str] = []
