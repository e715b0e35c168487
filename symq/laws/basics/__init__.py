"""What laws are made of: checked arguments, phases, and values before they are presented."""

__all__: list[str] = []
