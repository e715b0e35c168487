"""The value of a formula: in balls, in doubles with error bounds, and as a result."""

__all__: list[str] = []
