"""Results on paper: reports and diagrams in LaTeX."""

__all__: list[str] = []
