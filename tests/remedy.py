"""A message's remedy, followed to the letter."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytest
import sympy

import symq as sq


class Remedy(NamedTuple):
    """A call that fails, words of its message, a call that does as those say, and its result."""

    fails: Callable[[], Any]
    words: str
    follows: Callable[[], Any]
    expected: Any
    tolerance: float = 1e-9

    def check(self):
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
