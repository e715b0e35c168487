"""A message's remedy, followed to the letter."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pytest
import sympy

import symq as sq


class Remedy(NamedTuple):
    """A call that fails, words of its message, a call that does as those say, and its result.

    ``limits`` lowers constants of symq for both calls, as {"inputs.matrices.MAX_ROWS": 50}.
    """

    fails: Callable[[], Any]
    words: str
    follows: Callable[[], Any]
    expected: Any
    tolerance: float = 1e-9
    limits: dict[str, Any] | None = None

    def check(self):
        with pytest.MonkeyPatch.context() as patch:
            for path, value in (self.limits or {}).items():
                module, name = path.rsplit(".", 1)
                patch.setattr(import_module(f"symq.{module}"), name, value)
            self._follow()

    def _follow(self):
        with pytest.raises((sq.SymqError, sq.SymqWarning)) as caught:
            self.fails()
        assert self.words in str(caught.value)
        result = self.follows()
        if isinstance(self.expected, str):
            assert self.expected in str(result)
        elif getattr(self.expected, "free_symbols", None):
            assert sympy.simplify(sq.expand_names(result) - self.expected) == 0
        else:
            found, expected = (np.array(x, dtype=float) for x in (result, self.expected))
            np.testing.assert_allclose(found, expected, rtol=self.tolerance)


def each(remedies):
    return pytest.mark.parametrize("remedy", remedies, ids=lambda remedy: remedy.words[:40])
