"""`replications`: a system whose observations are independent runs of a function."""

import dis
import math
import random
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

import numpy as np

from seqsel.adapters import global_random, probe
from seqsel.adapters.metric import Metric, check_metric, result_of
from seqsel.adapters.pausing import pending
from seqsel.core.customers import totalled
from seqsel.core.estimands import COUNT
from seqsel.core.observations import as_record, lacking
from seqsel.core.records import Record, part_name
from seqsel.core.requests import Remark
from seqsel.core.short_blocks import ShortBlocks
from seqsel.core.usable import SCALAR_TYPES, TIMES, is_missing
from seqsel.errors import InputError, ModelError
from seqsel.isolation.snapshots import Snapshot
from seqsel.support import checks

FIRST_COMPARED = 5
"""How many of a system's first replications are compared, to catch a fixed seed."""
_MOST_ATTEMPTS = 500
_SEED_WORDS = re.compile(r"seed|rand|rng|run|rep|trial|state|^_?.?$", re.IGNORECASE)
_WORD = 2**32
_GOLDEN = 0x9E3779B9

Missing = Literal["error", "skip"]


@dataclass(frozen=True)
class Replications:
    """A system that is known to be i.i.d., and whose observations can be made in any order."""

    function: Callable[..., Any]
    metric: Metric = None
    constant_ok: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    snapshot: Snapshot | None = field(default=None, repr=False, compare=False)
    missing: Missing = "error"

    def __call__(self, rng: np.random.Generator, **options: Any) -> Iterator[float]:
        """Yield replications, and leave the caller's global random state alone."""
        run = Replicator(self.bind(options), rng)
        while True:
            with global_random.preserved():
                try:
                    value = next(run)
                except Exception as error:
                    error.add_note(run.about(run.position, error))
                    raise
            yield value

    def bind(self, options: Mapping[str, Any]) -> "Replications":
        """Return these replications with more keyword arguments for the function."""
        return replace(self, options={**self.options, **options})

    @property
    def ignores_seed(self) -> bool:
        """Whether the function calls on other code, yet never reads its first argument."""
        code = getattr(self.function, "__code__", None)
        if code is None or not code.co_argcount or not code.co_names:
            return False
        name = code.co_varnames[hasattr(self.function, "__self__") and code.co_argcount > 1]
        return not any(
            name in (op.argval if isinstance(op.argval, tuple) else (op.argval,))
            for op in dis.get_instructions(code)
            if op.opname != "LOAD_CONST"
        )

    @property
    def doubts(self) -> list[str]:
        """Warnings of what its code shows, before it has run."""
        code = getattr(self.function, "__code__", None)
        if code is None or not code.co_argcount or hasattr(self.function, "__self__"):
            return []
        name, defaults = code.co_varnames[0], self.function.__defaults__ or ()
        if len(defaults) < code.co_argcount or not defaults[0] or _SEED_WORDS.search(name):
            return []
        return [
            f"Its first parameter, `{name}`, was given the seed. If that is a setting, put a "
            "parameter `seed` ahead of it."
        ]

    @property
    def seed_advice(self) -> str:
        """How to free a seed that the model fixes."""
        return (
            "Remove that line, or use the seed that the function is given. If the result really "
            "is constant, pass constant_ok=True to replications()."
        )


def replications(
    fn: Callable[..., Any],
    *,
    metric: Metric = None,
    missing: Missing = "error",
    constant_ok: bool = False,
) -> Replications:
    """Return a system whose observations are `fn(seed)`, with a fresh int below 2**32 each time.

    The global `random` and `numpy.random` are seeded afresh before each call.

    Args:
        fn: Runs the model once and returns a number, a record such as a dict or a pandas row, or
            its customers: a list of numbers or records, or a frame. Means and shares are then over
            all customers of all runs.
        metric: To keep only one value of a record: its key or attribute, or a function.
        missing: With "skip", a value that is None, NaN or absent counts for nothing in its metric.
        constant_ok: Accept identical results, which otherwise are taken for a fixed seed.
    """
    if not callable(fn):
        raise InputError(
            f"replications() needs a function that runs the model once, not {fn!r}. "
            "Pass the function without calling it."
        )
    check_metric(metric)
    checks.one_of("missing", missing, ("error", "skip"))
    return Replications(fn, metric, constant_ok, snapshot=Snapshot(fn), missing=missing)


def replicating(systems: Mapping[int, object]) -> set[int]:
    """Return those of `systems` that are replications."""
    return {key for key, system in systems.items() if isinstance(system, Replications)}


class Replicator:
    """Runs replications from `position` on. It reseeds the global generators as it goes."""

    def __init__(self, system: Replications, rng: np.random.Generator) -> None:
        self._system = system
        self._offset, self._mask = rng.integers(_WORD, size=2).tolist()
        self._probe, self._has_probe = probe.current(), probe.opening.get() is not None
        self._first: list[tuple[Any, tuple[float, ...]]] = []
        self._probe.warnings += [text for text in system.doubts if text not in self._probe.warnings]
        self._short_lists = ShortBlocks()
        self.position = 0
        self.first_position = 0
        """The position of the first replication that is run, which is later on resuming."""
        self.is_refused = False
        """Whether it was stopped for a fault of all its replications, and not of one."""

    def __iter__(self) -> "Replicator":
        return self

    def __next__(self) -> Any:
        position, remark = self.position, Remark()
        try:
            if position < pending.READ and self._has_probe:
                with pending.read_into(remark, position):
                    seed, value = self._with_a_value(position, remark)
            else:
                seed, value = self._with_a_value(position, remark)
        finally:
            if remark.missing or remark.events:
                self._probe.remarks[position] = remark
        is_early = position - self.first_position == len(self._first) < FIRST_COMPARED
        if is_early and not self._system.constant_ok:
            self._check_for_fixed_seed(seed, value)
        self.position += 1
        return value

    def about(self, position: int, error: BaseException | None = None) -> str:
        """Say how to repeat the replication that failed, and if the seed's size is to blame."""
        seed = self._seed(position, self._probe.remarks.get(position, Remark()).missing)
        other = _global_seed(seed)
        text = (
            f"To repeat that replication, run it with seed {seed}, after random.seed({other}) "
            f"and numpy.random.seed({other})."
        )
        if re.search(rf"2\*\*32|int32|\b{seed}\b", str(error)):
            text += (
                " The seeds of replications() go up to 2**32 - 1, and are not run numbers. Reduce "
                "a seed that is worked out from one, as in `(seed + 1) * 10 % 2**32`."
            )
        return text

    def _with_a_value(self, position: int, remark: Remark) -> tuple[int, Any]:
        """Return a seed and its result, having counted in `remark` those that were passed over."""
        value = self._run(seed := self._seed(position, 0))
        while self._is_run_again(value):
            if remark.missing + 1 == _MOST_ATTEMPTS:
                self.is_refused = True
                raise ModelError(
                    f"{_MOST_ATTEMPTS} replications in a row gave no value, so it almost never has "
                    "one. Is the metric the right one? If so, make each run longer, or leave "
                    "this system out."
                )
            remark.missing += 1
            # Further seeds depend on the position alone, so any process can make any observation.
            value = self._run(seed := self._seed(position, remark.missing))
        return seed, self._totalled(value)

    def _is_run_again(self, value: Any) -> bool:
        """Whether a result is passed over, for a procedure that needs a value from every run."""
        settings = self._probe.settings
        if self._system.missing != "skip" or (settings and settings.keeps_empty_runs):
            return False
        return all(lacking(value, self._probe.wanted))

    def _totalled(self, value: Any) -> Any:
        if (settings := self._probe.settings) is None:
            return value
        is_numbers = isinstance(value, list) and {*map(type, value)} <= SCALAR_TYPES
        if is_numbers and (warning := self._short_lists.warning(np.array(value, dtype=float))):
            self._probe.warn(warning)
        return totalled(value, settings, skips=self._system.missing == "skip")

    def _seed(self, position: int, attempt: int) -> int:
        # Both steps are one-to-one, so no first attempts share a seed.
        seed = _scramble((position + self._offset) % _WORD) ^ self._mask
        return _scramble((seed + attempt * _GOLDEN) % _WORD) if attempt else seed

    def _run(self, seed: int, argument: object = None) -> Any:
        system = self._system
        if self._probe.may_draw_globally:
            global_random.seed(_global_seed(seed))
        # An adapter inside a replication reports to nobody, and is not made ahead of the run.
        token = probe.opening.set(probe.Probe())
        try:
            value = system.function(argument or seed, **system.options)
        except StopIteration as error:
            raise RuntimeError("The replication raised StopIteration") from error
        finally:
            probe.opening.reset(token)
        if (type(value) is float and system.metric is None) or is_missing(value):
            return value
        return result_of(value, system.metric)

    def _check_for_fixed_seed(self, seed: int, result: Any) -> None:
        """Refuse replications that a seed fixed inside the model makes all the same."""
        if not (value := self._deciding(result)):
            return
        after = _next_global_draws() if self._probe.may_draw_globally else ()
        self._first.append((value, after))
        count, system = len(self._first), self._system
        # The next draws can repeat only if the model has reseeded the global generator.
        fixed = count == 2 and any(a == b for a, b in zip(after, self._first[0][1], strict=False))
        if any(earlier != value for earlier, _ in self._first):
            if fixed:
                self._probe.warnings.append(
                    "It gives a global generator the same seed in every replication, so that part "
                    f"of its randomness is never sampled. {system.seed_advice}"
                )
            return

        if fixed or (count == FIRST_COMPARED and self._ignores_all_seeds(seed, value, after)):
            self.is_refused = True
            raise ModelError(
                f"Its first {count} replications all gave {value[0]}, so the model seems to fix "
                f"its own seed, as with random.seed(42) or default_rng(42). {system.seed_advice}"
            )

    def _ignores_all_seeds(
        self, seed: int, value: tuple[float, ...], next_draws: tuple[float, ...]
    ) -> bool:
        """Whether neither the global generators nor its own seed reach a model that gave `value`.

        Equal results alone prove nothing, since a rare event may be all that varies.
        """
        if {*value} <= {0, 1}:
            return False
        if next_draws:
            global_random.seed(_global_seed(seed))
            if next_draws != _next_global_draws():
                return False
        return self._system.ignores_seed or self._repeats_without(seed, value)

    def _deciding(self, result: Any) -> tuple[float, ...]:
        """Return the numbers of a result that decide, or none if it cannot be used."""
        wanted = self._probe.wanted
        if isinstance(result := as_record(result, wanted), Record):
            if any(result.fields.get(part_name(name, COUNT)) == 0 for name in result.fields):
                return ()
            return tuple(result.fields[name] if name else float(result) for name in wanted)
        is_number = isinstance(result, Real) and not isinstance(result, TIMES)
        return (float(result),) if is_number and math.isfinite(result) else ()

    def _repeats_without(self, seed: int, value: tuple[float, ...]) -> bool:
        """Whether a value with many digits comes again from a seed that no generator accepts."""
        if all(x == int(x) or abs(x - float(f"{x:.9g}")) <= 1e-13 * abs(x) for x in value):
            return False
        try:
            return self._deciding(self._totalled(self._run(seed, argument=object()))) == value
        except Exception:
            return False


def _global_seed(seed: int) -> int:
    # Not `seed` itself, or a model's random.Random(seed) would repeat the global stream.
    return _scramble(seed ^ _GOLDEN)


def _scramble(word: int) -> int:
    """Permute the 32-bit words, with the constants of MurmurHash3's last step."""
    word = (word ^ word >> 16) * 0x85EBCA6B % _WORD
    word = (word ^ word >> 13) * 0xC2B2AE35 % _WORD
    return word ^ word >> 16


def _next_global_draws() -> tuple[float, float]:
    return random.random(), np.random.random()
