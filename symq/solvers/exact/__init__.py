"""The kernel method, and sums over its solutions."""

__all__: list[str] = []
