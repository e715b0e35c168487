"""The states that a rule reaches, numbered and sorted into blocks."""

__all__: list[str] = []
