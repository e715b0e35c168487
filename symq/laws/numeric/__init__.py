"""Laws that a numerical solver found."""

__all__: list[str] = []
