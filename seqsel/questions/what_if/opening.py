"""The opening paragraph of a `what_if`: the largest changes, and who meets each limit."""

from collections.abc import Iterator

import numpy as np

from seqsel.present.names import Names, options_in
from seqsel.present.summary import tolerance_of
from seqsel.questions.what_if import figures
from seqsel.questions.what_if.table import Table
from seqsel.support.text import ends_of, label, rounded_up, supported

_SCENARIOS_TOLD = 3
_METRICS_TOLD = 3
_STANDINGS = {
    "meets": "met by",
    "misses": "missed by",
    "borderline": "too near to call for",
    "open": "not yet settled for",
}


def paragraph(table: Table) -> list[str]:
    """Return the sentences that a manager needs, with the answer first."""
    sentences: list[str] = []
    if table.baseline is None:
        sentences += _ranges(table)
    elif table.metrics:
        sentences += _largest_changes(table)
    names = Names(table.names)
    for metric in table.metrics:
        if metric in table.limits:
            sentences.append(_against_limit(table, names, metric))
    if table.overloaded:
        overloaded = names.listed(list(table.overloaded))
        sentences.append(f"Overloaded, with no steady state: {overloaded}.")
    return sentences + _why_unfinished(table)


def _why_unfinished(table: Table) -> list[str]:
    """Say that a study is unfinished, and then why, which may be too long for a heading."""
    stop = table.stop
    if stop.status == "done":
        return []
    sentences = [f"Stopped early ({stop.status})."]
    if stop.status == "running":
        sentences = ["Still running."]
    if stop.text:
        sentences.append(label(stop.text))
    return sentences


def _largest_changes(table: Table) -> Iterator[str]:
    """Tell of the scenarios with the largest effects, and count the others."""
    largest = figures.effects(table)[:, figures.plain_columns(table)].max(axis=1, initial=0.0)
    rows = [row for row in table.compared if row not in table.overloaded]
    rows.sort(key=lambda row: -largest[row])
    for row in rows[:_SCENARIOS_TOLD]:
        yield changes(table, row)
    others = rows[_SCENARIOS_TOLD:]
    changed = np.count_nonzero(largest[others])
    if len(others) == 1 and changed:
        yield "There is 1 more scenario, with no larger effect."
    elif len(others) == 1:
        yield "There is 1 more scenario, with no sure effect."
    elif others:
        yield f"There are {len(others):,} more scenarios, {changed:,} of them with a sure effect."


def changes(table: Table, row: int) -> str:
    """Say how one scenario differs from the baseline, with its largest changes first."""
    verdicts = table.verdicts()[row]
    effects = figures.effects(table)[row]
    has_value = ~np.isnan(table.cells["difference"][row])
    columns = [column for column in figures.plain_columns(table) if has_value[column]]
    columns.sort(key=lambda column: -effects[column])
    moved = [column for column in columns if verdicts[column] in ("higher", "lower")]
    same = [column for column in columns if verdicts[column] == "same"]
    unsure = [label(table.titles[column]) for column in columns if verdicts[column] == "open"]

    clauses = [_change(table, row, column) for column in moved[:_METRICS_TOLD]]
    if moved[_METRICS_TOLD:]:
        clauses.append(f"{len(moved) - _METRICS_TOLD:,} more to change")
    elif same:
        clauses.append(_no_change(table, row, same))
    opening = f"With {_in_place_of(table, row)},"
    if not clauses:
        return f"{opening} it is not yet known what changes."
    sentence = f"{opening} expect {_joined(clauses)}."
    if len(unsure) > _METRICS_TOLD:
        sentence += f" The change in {len(unsure):,} metrics is unsure."
    elif unsure:
        sentence += f" The change in {' or '.join(unsure)} is unsure."
    return sentence


def _change(table: Table, row: int, column: int) -> str:
    difference = table.cells["difference"][row, column]
    low, high = sorted(abs(ends[row, column]) for ends in table.ends("difference"))
    way = "fall"
    if difference > 0:
        way = "rise"
    size = supported(abs(difference), (high - low) / 2)
    clause = f"{label(table.titles[column])} to {way} by {size}"
    if low < high:
        clause += f" ({' to '.join(ends_of(low, high))})"
    if figures.has_clear_baseline(table)[column]:
        percent = float(f"{100 * figures.effects(table)[row, column]:.2g}")
        clause += f", or about {percent:,.10g}%"
    return clause


def _no_change(table: Table, row: int, columns: list[int]) -> str:
    """Give the bound that each interval sets on a change."""
    lows, highs = table.ends("difference")
    clauses = []
    for column in columns[:_METRICS_TOLD]:
        title = label(table.titles[column])
        bound = max(-lows[row, column], highs[row, column])
        if bound > 0:
            clauses.append(f"in {title} of more than {rounded_up(bound)}")
        else:
            clauses.append(f"in {title} (the difference was exactly 0)")
    if columns[_METRICS_TOLD:]:
        clauses.append(f"in {len(columns) - _METRICS_TOLD:,} more beyond their intervals")
    return f"no change {', nor '.join(clauses)}"


def _in_place_of(table: Table, row: int) -> str:
    """Name a scenario and the baseline by the options in which they differ."""
    assert table.baseline is not None
    name = label(table.names[row])
    baseline = label(table.names[table.baseline])
    ours = options_in(name)
    theirs = options_in(baseline)
    if not ours or ours.keys() != theirs.keys():
        return f"{name} in place of {baseline}"
    changed = [option for option in ours if ours[option] != theirs[option]]
    new = ", ".join(f"{option}={ours[option]}" for option in changed)
    old = ", ".join(f"{option}={theirs[option]}" for option in changed)
    if len(changed) == 1:
        old = theirs[changed[0]]
    return f"{new} in place of {old}"


def _ranges(table: Table) -> Iterator[str]:
    """Say between what the first few metrics lie."""
    means = table.cells["mean"]
    is_blank = np.isnan(means).all(axis=0)
    known = [column for column in figures.plain_columns(table) if not is_blank[column]]
    for column in known[:_METRICS_TOLD]:
        title = label(table.titles[column])
        texts = figures.written(table, column, "mean")
        least = int(np.nanargmin(means[:, column]))
        most = int(np.nanargmax(means[:, column]))
        if least == most:
            yield f"Expect {title} to be {texts[least]}."
        else:
            low, high = (f"{texts[row]} with {label(table.names[row])}" for row in (least, most))
            yield f"Expect {title} to go from {low} to {high}."
    if known[_METRICS_TOLD:]:
        yield f"The table has {len(known) - _METRICS_TOLD:,} more."


def _against_limit(table: Table, names: Names, limit: str) -> str:
    standings = table.standings(limit)
    clauses = []
    for standing, words in _STANDINGS.items():
        rows = [row for row in range(len(standings)) if standings[row] == standing]
        if rows:
            clauses.append(f"{words} {names.listed(rows)}")
    tolerance = tolerance_of(table.limits[limit])
    return f"The limit {limit} is {_joined(clauses)}. Its tolerance is {tolerance}."


def _joined(clauses: list[str]) -> str:
    *others, last = clauses
    if not others:
        return last
    if any("," in clause for clause in others):
        return f"{'; '.join(others)}; and {last}"
    return f"{', '.join(others)}, and {last}"
