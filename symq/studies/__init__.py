"""Questions asked of a whole model: check a formula, sweep, optimise, simulate."""

__all__: list[str] = []
