"""Compare the results of runs, by the numbers in them that decide."""

from typing import Any

import numpy as np

from seqsel.core import observations, records
from seqsel.core.customers import totalled
from seqsel.core.settings import Settings
from seqsel.errors import ObservationError
from seqsel.support.arrays import Floats

Numbers = tuple[float, ...]
"""Empty for a result that cannot be used."""
_ROUNDING = 1e-9


def numbers_in(observation: Floats, settings: Settings) -> Numbers:
    """Return the numbers that decide, from an array that holds one observation."""
    if not len(observation):
        return ()
    names = [name for name in observation.dtype.names or () if not records.is_part(name)]
    wanted: list[str | None] = []
    for name in records.spelt_out(settings.wanted, names):
        if names and name is not None and name not in names:
            wanted += [field for field in names if field.startswith(f"{name}.")]
        else:
            wanted.append(name)
    numbers = [float(records.column(observation, name)[0]) for name in wanted]
    return tuple(number for number in numbers if not np.isnan(number))


def numbers_of(result: Any, settings: Settings, skips: bool) -> Numbers:
    """Return the numbers that decide, from what a replication has returned."""
    try:
        total = totalled(result, settings, skips)
    except ObservationError:
        return ()
    observation, error = observations.read([total], None, 0, settings.wanted)
    if error is not None:
        return ()
    return numbers_in(observation, settings)


def agree(one: Numbers, other: Numbers) -> bool:
    """Whether two results are the same, but for the order in which floats were added up."""
    return len(one) == len(other) and bool(np.allclose(one, other, rtol=_ROUNDING, atol=0))


def could_be_a_rare_event(numbers: Numbers) -> bool:
    """Whether a result is only yes or no, or nothing, so that its coming again proves little."""
    return set(numbers) <= {0, 1}


def has_many_digits(numbers: Numbers) -> bool:
    """Whether a result looks like a sample, and not like a count or a price."""
    for number in numbers:
        is_short = abs(number - float(f"{number:.9g}")) <= 1e-13 * abs(number)
        if not is_short and not number.is_integer():
            return True
    return False
