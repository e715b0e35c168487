"""Series, limits and moments of whole formulas, and the identities that their nodes hide."""

__all__: list[str] = []
