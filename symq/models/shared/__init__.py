"""What the models are made of, and the measures that they have in common."""

__all__: list[str] = []
