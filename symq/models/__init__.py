"""The catalogue of queues."""

__all__: list[str] = []
