"""Notice that `allowed` has judged a design by the rounding of floats.

In floats, 0.7 + 0.2 + 0.1 is not 1. So `allowed` is asked a second time, with numbers that compare
as they would on paper. Its first answer always stands, and a second that differs gives a warning.
"""

import math
import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from seqsel.support.text import label

_MOST_ASKED_AGAIN = 100_000
_CLOSE = 1e-12
_NEGLIGIBLE = 1e-15


class Rounding:
    """Looks until it has found one such design, or has looked long enough."""

    def __init__(self, is_looked_for: bool) -> None:
        self.is_looked_for = is_looked_for
        self._asked = 0
        self._warning = ""

    def decides(
        self, allowed: Callable[..., object], values: Mapping[str, Any], verdict: bool
    ) -> bool:
        """Whether `allowed` would have said otherwise on paper."""
        self._asked += 1
        self.is_looked_for = self._asked < _MOST_ASKED_AGAIN
        on_paper = dict(values)
        for name, value in values.items():
            if isinstance(value, float):
                on_paper[name] = _OnPaper(value)
        with suppress(Exception):  # It may do more with them than add and compare.
            return bool(allowed(**on_paper)) != verdict
        return False

    def note(self, design: str, verdict: bool) -> None:
        """Note a design whose `verdict` is due to rounding."""
        self.is_looked_for = False
        said = "refuses"
        if verdict:
            said = "accepts"
        self._warning = (
            f"allowed {said} {label(design)} only by the rounding of floating-point numbers, and "
            "may do so with others, the best among them. Compare with math.isclose() or round(), "
            "or give the options in whole units."
        )

    def warnings(self) -> list[str]:
        """Return what there is to say."""
        return list(filter(None, [self._warning]))


def _arithmetic(operation: Callable[[float, float], float]) -> tuple[Any, Any]:
    def forwards(self: "_OnPaper", other: Any) -> "_OnPaper":
        return _OnPaper(operation(float(self), float(other)))

    def backwards(self: "_OnPaper", other: Any) -> "_OnPaper":
        return _OnPaper(operation(float(other), float(self)))

    return forwards, backwards


def _comparison(operation: Callable[[float, float], bool]) -> Any:
    def compare(self: "_OnPaper", other: Any) -> bool:
        if math.isclose(self, other, rel_tol=_CLOSE, abs_tol=_NEGLIGIBLE):
            return operation(0, 0)
        return operation(float(self), float(other))

    return compare


class _OnPaper:
    """A number that is equal to all that differ from it only by rounding.

    It is no subclass of float, since NumPy would add those up as plain floats.
    """

    __hash__: Any = None

    def __init__(self, value: float) -> None:
        self._value = float(value)

    def __float__(self) -> float:
        return self._value

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __neg__(self) -> "_OnPaper":
        return _OnPaper(-self._value)

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv)
    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
