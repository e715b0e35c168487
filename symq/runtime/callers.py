"""Who is calling, for the few places where Python and SymPy give no other sign of it."""

import sys

__all__ = ["calling_package"]


def calling_package(depth: int) -> str:
    """The package whose code runs so many calls above the function that asks."""
    return str(sys._getframe(depth + 1).f_globals.get("__name__", "")).partition(".")[0]
