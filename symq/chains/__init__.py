"""Internal: from a rule to its blocks; the chain and its solution."""

__all__: list[str] = []
