"""Numbers with every digit right: formulas in balls and doubles, and matrices in floating point."""

__all__: list[str] = []
