"""What a solver derives formulas with: a field that names large parts, and its linear algebra."""

__all__: list[str] = []
