"""Internal: matrices in, vectors and transforms out. Knows no rules and no queues."""

__all__: list[str] = []
