"""What every call runs under: the working precision, the count of work, and warnings."""

__all__: list[str] = []
