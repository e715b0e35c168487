"""The back end for closed forms, where the levels end or repeat."""

__all__: list[str] = []
