"""The public functions that take or give laws, and the arrival processes."""

__all__: list[str] = []
