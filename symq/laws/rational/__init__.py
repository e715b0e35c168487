"""Laws with a rational transform, in closed form."""

__all__: list[str] = []
