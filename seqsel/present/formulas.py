"""Write out the numbers behind a decision, whichever procedure made it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from textwrap import indent

from seqsel.present.document import Table
from seqsel.stats import boundaries
from seqsel.support.text import encodable, in_plain_signs, label, number, table

Row = tuple[str, str, str]
"""A quantity, its value, and what it means."""

# A procedure may record any other number too, which is then shown under its own name.
SYMBOLS = {
    "stage": ("r", "the stage: observations of each system, after warm-up"),
    "variance": ("S²", "estimated variance of the pair's difference"),
    "batch_size": ("m", "batch size"),
    "batches": ("b", "batches"),
    "df": ("d", "degrees of freedom"),
    "eta": ("η", "set by d, the confidence and the number of systems"),
    "h2": ("h²", "2 × η × d"),
    "tolerance": ("ε", "the limit's tolerance"),
    "own_variance": ("s²", "estimated variance of its own output"),
    "curve_error": ("β", "this test's share of the error on the curve"),
    "z": ("z", "set by β, d and r, to hold at all stages at once"),
    "delta": ("δ", "the smallest difference that matters"),
}
BOUNDARIES = {
    boundaries.TRIANGLE: "W is set by KN's triangle, which closes as the run grows.",
    boundaries.CURVE: "W is set by the curve, which drops a clear loser before the triangle would.",
}
MEANINGS = {
    "gap": "how far it trails (negative if it leads)",
    "allowance": "how far it may trail by chance",
    "margin": "W − gap; below zero, it is out",
}
_FIELD = re.compile(r"\{([^{}]+)\}")


@dataclass(frozen=True)
class Numbers(Table):
    """A table of `Row`s, which a terminal shows indented and in plain signs."""

    align: str = "<><"
    heading_rows: int = 0

    def as_text(self) -> str:
        if not self.rows:
            return ""
        symbols = {symbol for symbol, _ in SYMBOLS.values()}
        cells = []
        for what, value, meaning in self.rows:
            if what in symbols:
                what = in_plain_signs(what)
            cells.append((encodable(what), value, in_plain_signs(meaning)))
        return indent(table(cells, self.align), "  ")


def _symbol(key: str) -> tuple[str, str]:
    return SYMBOLS.get(key, (label(key).replace("_", " "), ""))


def figure(value: float) -> str:
    """Write a number with digits enough to redo the arithmetic by hand."""
    if abs(value) < 1e15 and value % 1 == 0:
        return f"{value:.0f}"
    return f"{value:.7g}"


def basis_rows(basis: Mapping[str, float]) -> list[Row]:
    """Return a row for each number of an event's `basis`."""
    rows = []
    for key, value in basis.items():
        symbol, meaning = _symbol(key)
        # Another procedure's h² need not come from an η.
        if key == "h2" and "eta" not in basis:
            meaning = ""
        rows.append((symbol, figure(value), meaning))
    return rows


def working(formula: str, values: Mapping[str, float], allowance: float) -> str:
    """Return the lines that lead from the formula of W, through its numbers, to its value."""
    if not formula:
        return ""
    # Names stand in braces, but str.format is unsafe: the formula may come from anyone's trace.
    figures = {key: figure(value) for key, value in values.items()}
    filled = _FIELD.sub(lambda field: figures.get(field[1], field[1]), label(formula))
    in_symbols = _FIELD.sub(lambda field: _symbol(field[1])[0], label(formula))
    return f"W = {in_symbols}\n  = {filled}\n  = {number(allowance)}"
