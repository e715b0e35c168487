"""What users pass in, read exactly and checked: symbols, numbers, matrices and tables."""

__all__: list[str] = []
