"""What a spreadsheet's format adds to a number: a percent or currency sign, brackets, colons."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from seqsel.tables.headings import plain
from seqsel.tables.table import Column, Table, listed

# Each unit is also its own description. A cell such as 27:03 is in the unit of its leading field.
PERCENT, MINUTES = "percentages", "durations in minutes"
LEADING_FIELD = "durations in minutes if m:ss, or in hours if h:mm"
# Only known signs and codes count, or a name such as "Run 1" would be a sum of money.
CURRENCY = (
    r"(?:US|AU?|CA?|NZ|HK|MX|NT|R|S)?\$|[¢£¥฿₠-₿￠￡￥円元]|kr\.?|zł|Kč|Ft|Rs\.?|"
    r"AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|INR|JPY|KRW|MXN|NOK|NZD|PLN|SEK|SGD|USD|ZAR"
)
_SIGNED = re.compile(rf"([-+−–]?)\s*({CURRENCY})\s*(.+)|(.*[^\s])\s*(%|{CURRENCY})", re.DOTALL)
# Each begins with its own letter.
_TIME = re.compile(r"s|h|d|(sec|second|min|minute|hr|hour|day|week|year)s?")
_DURATION = re.compile(
    r"([-−]?)(?:(\d{1,6}) days?,? )?(?:(\d{1,6}):(?=\d\d:))?(\d{1,6}):([0-5]\d)([.,]\d+)?"
)


def strip_format(cell: str) -> tuple[str, str, bool]:
    """Return a stripped cell's digits and unit, and whether its brackets were made a minus."""
    text, outer = _unbracket(cell)
    unit = ""
    if match := len(cell) <= 60 and _SIGNED.fullmatch(text):
        sign, before, rest, start, after = match.groups("")
        text, unit = sign + rest + start, PERCENT if after == "%" else f"amounts in {before}{after}"
    text, inner = _unbracket(text)
    # The accounting format shows zero as a dash.
    text = "0" if text == "-" and unit.startswith("amounts") else text
    return "-" * (outer + inner) + text, unit, outer or inner


def duration(cell: str) -> tuple[float, str] | None:
    """Return the length and unit of a cell such as 0:27:03, or None if it is of another form."""
    if not (match := _DURATION.fullmatch(cell)):
        return None
    sign, days, hours, minutes, seconds, fraction = match.groups("")
    if days and (sign or not hours):
        return None
    length = float(1440 * int(days or 0) + 60 * int(hours or 0) + int(minutes))
    length += float(seconds + fraction.replace(",", ".")) / 60
    # 27:03 is 27.05 of its first field, be that hours or minutes, so there is no need to guess.
    return -length if sign else length, MINUTES if hours or fraction else LEADING_FIELD


def has_colons(column: Column) -> bool:
    """Whether its numbers are written like 0:27:03, as both durations and clocks are."""
    return MINUTES in column.units or LEADING_FIELD in column.units


def common_unit(table: Table, is_wide: bool) -> str:
    """Return the one unit of the measures, and note how they were read; refuse a mixture."""
    shown = list(_units_shown(table, is_wide))
    unit, column, _ = shown[0] if shown else ("", table.measures[0], 0)
    for other, where, row in filter(lambda found: found[0] != unit, shown):
        problem = f"There are different units: {unit or 'plain numbers'} in {column.name!r}, but "
        problem += f"{other or 'plain numbers'} in {where.name!r}."
        if {unit, other} == {MINUTES, LEADING_FIELD}:
            raise table.error(problem, "Write them all as h:mm:ss.", row=row)
        raise table.error(problem, "Convert them, or choose with --column.", row=row)
    stated = [c.stated_unit for c in table.measures if table.choices.kind == "system"]
    listings = (c.labels for c in table.columns if plain(c.name) in ("unit", "units"))
    if units := _mixture(map(str, chain(stated, *listings))):
        remedy = "Convert them, or choose with --column or --where."
        raise table.error(f"There are different units: {units}.", remedy)
    if unit:
        table.notes.append(f"Read the values as {unit}: {column.examples[unit]}.")
    if cells := [column.bracketed for column in table.measures if column.bracketed]:
        table.notes.append(f"Read numbers in brackets, such as {cells[0]}, as negative.")
    return unit or "plain numbers"


def _units_shown(table: Table, is_wide: bool) -> Iterator[tuple[str, Column, int]]:
    """Yield each unit that the cells of a measure show, with the column and the first row."""
    for column in table.measures:
        # Accounts often show the currency on their first row only.
        is_money = is_wide and table.has_header and "amounts" in "".join(column.units)
        for unit, row in sorted(column.units.items(), key=lambda item: item[1]):
            if not unit and is_money and len(column.units) == 2:
                table.notes.append(f"Took all of {column.name!r} for {max(column.units)} too.")
            else:
                yield unit, column, row


def heading_warnings(table: Table) -> list[str]:
    """Warn of systems headed in different units, which may also be names: "Review (week)"."""
    names = [str(column.name) for column in table.measures if table.choices.kind == "system"]
    units = _mixture(name.replace("[", "(").partition("(")[2] for name in names)
    return [f"The headings have different units: {units}. No value was converted."] * bool(units)


def _mixture(texts: Iterable[str]) -> str:
    """List the units of time among `texts`, if there are several."""
    matches = (_TIME.fullmatch(text.strip("()[] ").casefold()) for text in texts)
    units = {match[0][0]: match[0] for match in matches if match}
    return listed(units.values()) if len(units) > 1 else ""


def _unbracket(text: str) -> tuple[str, bool]:
    is_bracketed = text.startswith("(") and text.endswith(")")
    return text[1:-1].strip() if is_bracketed else text, is_bracketed
