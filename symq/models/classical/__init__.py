"""Internal: the classical queues, which `Queue` chooses among by its arguments."""

__all__: list[str] = []
