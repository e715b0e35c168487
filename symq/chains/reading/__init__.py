"""From a user's rule, matrices and functions to blocks and weights."""

__all__: list[str] = []
