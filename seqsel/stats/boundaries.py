"""How far a mean may trail before it is dropped: KN's triangle, and a curve beside it.

The triangle is the cheaper when the gap is near delta. The curve, a normal mixture (Robbins 1970;
Howard, Ramdas, McAuliffe and Sekhon 2021), is far cheaper when the gap is many times delta.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seqsel.support.arrays import Floats, Indices

TRIANGLE = "max(0, {delta} / (2 × {stage}) × ({h2} × {variance} / {delta}² − {stage}))"
CURVE = "max(0, {z} × √({variance} / {stage}) − {delta})"
NAMES = {TRIANGLE: "triangle", CURVE: "curve"}
# The curve is tightest at about ten times its origin: soon after the first stage.
_ORIGIN = 0.25


def for_limit(formula: str) -> str:
    """Return a formula in the terms of a limit's test."""
    return formula.replace("{delta}", "{tolerance}").replace("{variance}", "{own_variance}")


def for_pair(formula: str) -> str:
    """Undo `for_limit`."""
    return formula.replace("{tolerance}", "{delta}").replace("{own_variance}", "{variance}")


def anytime_z(stage: Any, first_stage: Any, error: float, df: Any) -> Any:
    """Return how many standard errors a mean exceeds its expectation by with probability `error`.

    It holds at all stages at once. It allows for an estimated variance as KN's h² does.
    """
    t = stage / (_ORIGIN * first_stage)
    squared = 2 * (1 + 1 / t) * np.log1p(np.sqrt(1 + t) / (2 * error))
    return np.sqrt(df * np.expm1(squared / df))


def student_z(error: float, df: Any) -> Any:
    """Return a bound on Student's quantile at one stage, of the same form."""
    return np.sqrt(df * np.expm1(-2 * np.log(2 * error) / df))


class Edge(NamedTuple):
    """One boundary at one stage. There W is `scale` × variance ** `power` − `offset`."""

    formula: str
    basis: dict[str, float]
    scale: float
    power: float
    offset: float

    def width(self, variance: Any) -> Any:
        """Return W, before it is floored at zero."""
        return self.scale * variance**self.power - self.offset


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """The triangle or, given a `curve_error`, whichever of it and the curve is the nearer."""

    delta: float
    df: float
    eta: float
    h2: float
    curve_error: float = 0.0
    first_stage: int = 1

    @property
    def slope(self) -> float:
        """The most by which `room` shrinks in a stage."""
        if self.curve_error:
            return self.delta
        return self.delta / 2

    def room(self, variance: Floats, stage: int | Indices, since: int | None = None) -> Floats:
        """Return r × W at `stage`, or a bound below it for all stages from `since` to there."""
        room: Floats = variance * (self.h2 / (2 * self.delta)) - stage * (self.delta / 2)
        if self.curve_error:
            start = stage
            if since is not None:
                start = since
            curve = self._z(start) * np.sqrt(start) * np.sqrt(variance)
            np.minimum(room, curve - stage * self.delta, out=room)
        return np.maximum(room, 0.0, out=room)

    def edges(self, stage: int) -> list[Edge]:
        """Return the boundaries at `stage`."""
        delta = self.delta
        basis = {"df": self.df, "eta": self.eta, "h2": self.h2, "delta": delta}
        scale = self.h2 / (2 * delta * stage)
        edges = [Edge(TRIANGLE, basis, scale, power=1.0, offset=delta / 2)]
        if self.curve_error:
            z = float(self._z(stage))
            basis = {"df": self.df, "curve_error": self.curve_error, "z": z, "delta": delta}
            edges.append(Edge(CURVE, basis, scale=z / stage**0.5, power=0.5, offset=delta))
        return edges

    def nearest(self, variance: float, stage: int) -> Edge:
        """Return the boundary that decides, for this `variance` at `stage`."""
        return min(self.edges(stage), key=lambda edge: max(0.0, edge.width(variance)))

    def _z(self, stage: int | Indices) -> Any:
        return anytime_z(stage, self.first_stage, self.curve_error, self.df)
