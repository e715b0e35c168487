"""Matrix-analytic methods, in any arithmetic."""

__all__: list[str] = []
