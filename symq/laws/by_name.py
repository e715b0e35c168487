"""Laws that find all their probabilities in one way."""

from abc import abstractmethod
from typing import Any

import numpy as np
import sympy

from symq.laws.base import Law

__all__ = ["ByName", "ByNameInDoubles"]


class ByNameInDoubles(Law):
    """The array hooks, through one method that is told "cdf", "sf", "pmf" or "pdf"."""

    @abstractmethod
    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray: ...

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        return self._on_array("cdf", x)

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        return self._on_array("sf", x)

    def _pmf_array(self, k: np.ndarray) -> np.ndarray:
        return self._on_array("pmf", k)

    def _pdf_array(self, x: np.ndarray) -> np.ndarray:
        return self._on_array("pdf", x)


class ByName(ByNameInDoubles):
    """The scalar hooks too."""

    @abstractmethod
    def _at(self, name: str, x: sympy.Expr) -> Any: ...

    def _cdf(self, x: sympy.Expr) -> Any:
        return self._at("cdf", x)

    def _sf(self, x: sympy.Expr) -> Any:
        return self._at("sf", x)

    def _pmf(self, k: sympy.Expr) -> Any:
        return self._at("pmf", k)

    def _pdf(self, x: sympy.Expr) -> Any:
        return self._at("pdf", x)
