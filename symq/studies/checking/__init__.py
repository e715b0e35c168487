"""The parts of `check`: reading a claim, trying it at points, and proving it."""

__all__: list[str] = []
