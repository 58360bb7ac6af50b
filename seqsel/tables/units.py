"""What a spreadsheet's format adds to a number: a percent or currency sign, brackets, colons.

Such a cell is read as a plain number, and its unit is remembered. Nothing is ever converted, so
measures in different units are refused.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple

from seqsel.tables.headings import plain
from seqsel.tables.table import Column, Table, listed

# Each unit is also its own description. A cell such as 27:03 is in the unit of its leading field.
PERCENT = "percentages"
MINUTES = "durations in minutes"
_PLAIN = "plain numbers"
LEADING_FIELD = "durations in minutes if m:ss, or in hours if h:mm"
# Only known signs and codes count, or a name such as "Run 1" would be a sum of money.
CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|MX|NT|R|S)?\$|[¢£¥฿₠-₿￠￡￥円元]|kr\.?|zł|Kč|Ft|Rs\.?|"
    r"AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|INR|JPY|KRW|MXN|NOK|NZD|PLN|SEK|SGD|USD|ZAR"
)
# A currency before the digits, or a currency or a percent sign after them.
_WITH_UNIT = re.compile(rf"([-+−–]?)\s*({CURRENCY})\s*(.+)|(.*[^\s])\s*(%|{CURRENCY})", re.DOTALL)
# All the spellings of a unit begin with the same letter, and no two units share one.
_TIME = re.compile(r"s|h|d|(sec|second|min|minute|hr|hour|day|week|year)s?")
_DURATION = re.compile(
    r"([-−]?)(?:(\d{1,6}) days?,? )?(?:(\d{1,6}):(?=\d\d:))?(\d{1,6}):([0-5]\d)([.,]\d+)?"
)
_LONGEST_WITH_UNIT = 60


class Stripped(NamedTuple):
    """A cell without its format. Brackets around it have become a minus in `digits`."""

    digits: str
    unit: str
    is_bracketed: bool


class Duration(NamedTuple):
    length: float
    unit: str


class _Sighting(NamedTuple):
    """The first cell of a column that is in some unit."""

    unit: str
    column: Column
    row: int


def strip_format(cell: str) -> Stripped:
    """Take the unit and the brackets off a cell. The unit may stand inside them or outside."""
    text, has_outer_brackets = _unbracket(cell)
    unit = ""
    if len(cell) <= _LONGEST_WITH_UNIT:
        match = _WITH_UNIT.fullmatch(text)
        if match:
            text, unit = _digits_and_unit(match)
    text, has_inner_brackets = _unbracket(text)
    # The accounting format shows zero as a dash.
    if text == "-" and unit.startswith("amounts"):
        text = "0"
    if has_inner_brackets:
        text = f"-{text}"
    if has_outer_brackets:
        text = f"-{text}"
    return Stripped(text, unit, has_outer_brackets or has_inner_brackets)


def _digits_and_unit(match: re.Match[str]) -> tuple[str, str]:
    sign, prefix, digits_after_prefix, digits_before_suffix, suffix = match.groups("")
    if prefix:
        return sign + digits_after_prefix, f"amounts in {prefix}"
    if suffix == "%":
        return digits_before_suffix, PERCENT
    return digits_before_suffix, f"amounts in {suffix}"


def duration(cell: str) -> Duration | None:
    """Return the length and unit of a cell such as 0:27:03, or None if it is of another form."""
    match = _DURATION.fullmatch(cell)
    if match is None:
        return None
    sign, days, hours, minutes, seconds, fraction = match.groups("")
    if days and (sign or not hours):
        return None
    length = float(1440 * int(days or 0) + 60 * int(hours or 0) + int(minutes))
    length += float(seconds + fraction.replace(",", ".")) / 60
    if sign:
        length = -length
    if hours or fraction:
        return Duration(length, MINUTES)
    # 27:03 is 27.05 of its first field, be that hours or minutes, so there is no need to guess.
    return Duration(length, LEADING_FIELD)


def has_colons(column: Column) -> bool:
    """Whether its numbers are written like 0:27:03, as both durations and clocks are."""
    return MINUTES in column.units or LEADING_FIELD in column.units


def common_unit(table: Table, is_wide: bool) -> str:
    """Return the one unit of the measures, and note how they were read; refuse a mixture."""
    sightings = _units_shown(table, is_wide)
    _refuse_mixed_cells(table, sightings)
    _refuse_mixed_statements(table)
    unit = _PLAIN
    if sightings and sightings[0].unit:
        unit, column, _ = sightings[0]
        table.notes.append(f"Read the values as {unit}: {column.examples[unit]}.")
    bracketed = [column.bracketed for column in table.measures if column.bracketed]
    if bracketed:
        table.notes.append(f"Read numbers in brackets, such as {bracketed[0]}, as negative.")
    return unit


def _units_shown(table: Table, is_wide: bool) -> list[_Sighting]:
    """Return where each measure first shows each of its units."""
    sightings = []
    for column in table.measures:
        # Accounts often show the currency on their first row only.
        is_money = is_wide and table.has_header and "amounts" in "".join(column.units)
        for unit in sorted(column.units, key=column.units.__getitem__):
            if not unit and is_money and len(column.units) == 2:
                [currency] = column.units.keys() - {""}
                table.notes.append(f"Took all of {column.name!r} for {currency} too.")
            else:
                sightings.append(_Sighting(unit, column, row=column.units[unit]))
    return sightings


def _refuse_mixed_cells(table: Table, sightings: list[_Sighting]) -> None:
    """Refuse measures whose cells show different units."""
    for other in sightings[1:]:
        first = sightings[0]
        if other.unit == first.unit:
            continue
        problem = (
            f"There are different units: {first.unit or _PLAIN} in {first.column.name!r}, but "
            f"{other.unit or _PLAIN} in {other.column.name!r}."
        )
        if {first.unit, other.unit} == {MINUTES, LEADING_FIELD}:
            raise table.error(problem, "Write them all as h:mm:ss.", row=other.row)
        raise table.error(problem, "Convert them, or choose with --column.", row=other.row)


def _refuse_mixed_statements(table: Table) -> None:
    """Refuse a table whose row of units, or column of units, names different units of time."""
    stated = []
    if table.choices.kind == "system":
        stated = [column.stated_unit for column in table.measures]
    for column in table.columns:
        if plain(column.name) in ("unit", "units"):
            stated += [str(label) for label in column.labels]
    units = _mixture(stated)
    if units:
        remedy = "Convert them, or choose with --column or --where."
        raise table.error(f"There are different units: {units}.", remedy)


def heading_warnings(table: Table) -> list[str]:
    """Warn of systems headed in different units, which may also be names: "Review (week)"."""
    if table.choices.kind != "system":
        return []
    bracketed = []
    for column in table.measures:
        _, _, after_bracket = str(column.name).replace("[", "(").partition("(")
        bracketed.append(after_bracket)
    units = _mixture(bracketed)
    if not units:
        return []
    return [f"The headings have different units: {units}. No value was converted."]


def _mixture(texts: Iterable[str]) -> str:
    """List the units of time among `texts` if there are several, and else return ""."""
    unit_by_initial = {}
    for text in texts:
        word = text.strip("()[] ").casefold()
        if _TIME.fullmatch(word):
            unit_by_initial[word[0]] = word
    if len(unit_by_initial) < 2:
        return ""
    return listed(unit_by_initial.values())


def _unbracket(text: str) -> tuple[str, bool]:
    """Return `text` without the brackets around it, and whether it had any."""
    if text.startswith("(") and text.endswith(")"):
        return text[1:-1].strip(), True
    return text, False
