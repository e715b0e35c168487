"""Closed forms and trustworthy numbers for queues, from a transition rule.

The public names are listed in ``__init__.pyi``. Each is loaded when it is first used.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
