"""Internal: rational functions, named roots and parts, evaluation, and linear algebra."""

__all__: list[str] = []
