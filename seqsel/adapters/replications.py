"""`replications`: a system whose observations are independent runs of a function."""

import dis
import math
import operator
import random
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np

from seqsel.adapters import probe, repeats
from seqsel.adapters.fixed_seeds import FixedSeeds
from seqsel.adapters.metric import Metric, check_metric, result_of
from seqsel.core.customers import totalled
from seqsel.core.estimands import COUNT
from seqsel.core.observations import as_record, lacking
from seqsel.core.records import Record, part_name, spelt_out
from seqsel.core.requests import Remark
from seqsel.core.settings import Name
from seqsel.core.short_blocks import ShortBlocks
from seqsel.core.usable import SCALAR_TYPES, TIMES, is_missing
from seqsel.errors import InputError, ModelError
from seqsel.instruments.environments import pending
from seqsel.instruments.randomness import global_random, numpy_hooks, patches
from seqsel.instruments.randomness.sources import Line
from seqsel.instruments.randomness.streams import Streams
from seqsel.instruments.state.reach import Reach
from seqsel.instruments.state.snapshots import Snapshot
from seqsel.support import checks

FIRST_COMPARED = 5
"""How many of a system's first replications are compared, to catch a fixed seed."""
_MOST_ATTEMPTS = 500
_SEED_WORDS = re.compile(r"seed|rand|rng|run|rep|trial|state|^_?.?$", re.IGNORECASE)
_USUAL_WAYS = "Look for a line such as random.seed(42) or default_rng(42)"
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
    hides_state: bool = field(default=False, repr=False, compare=False)
    """Whether it may keep state where the watch on shared state cannot see it."""
    warns_itself: ClassVar[bool] = False
    """Whether the warnings that its function gives to the current probe are for the user."""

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

    def repeat(self, seed: int) -> Any:
        """Return what the function gives for `seed`, with the matched numbers of that run."""
        seed = checks.whole_number("seed", seed, 0)
        streams = Streams(seed, probe.Probe(), seed)
        with global_random.preserved():
            global_random.seed(_global_seed(seed))
            patches.follow_globals(streams)
            with patches.drawing_from(streams, patches.aliases_in(Reach({0: self}).namespaces)):
                return self.function(seed, **self.options)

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

    def seed_advice(self, lines: Sequence[Line]) -> str:
        """Say how to free a seed that the model fixes, at these `lines` if they are known."""
        return (
            "Remove that line, or use the seed that the function is given. If it is meant, as for "
            "a fixed layout or a constant result, pass constant_ok=True to replications()."
        )

    def origin(self, error: BaseException) -> str:
        """Say where in the model an error arose, if a message should."""
        return ""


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
        constant_ok: Accept a fixed seed, and identical results, which otherwise are taken for one.
    """
    if not callable(fn):
        raise InputError(
            f"replications() needs a function that runs the model once, not {fn!r}. "
            "Pass the function without calling it."
        )
    check_metric(metric)
    checks.one_of("missing", missing, ("error", "skip"))
    snapshot = Snapshot(fn)
    return Replications(fn, metric, constant_ok, {}, snapshot, missing, repeats.is_blind(snapshot))


def replicating(systems: Mapping[int, object]) -> set[int]:
    """Return those of `systems` that are replications."""
    return {key for key, system in systems.items() if isinstance(system, Replications)}


class Replicator:
    """Runs replications from `position` on. It reseeds the global generators as it goes."""

    def __init__(
        self,
        system: Replications,
        rng: np.random.Generator,
        is_matched: bool = False,
        aliases: patches.Aliases = (),
        name: Name = None,
    ) -> None:
        self._system, self._is_matched, self._aliases = system, is_matched, aliases
        self._streams: Streams | None = None
        """Those of the latest replication, if it was matched or its draws were watched."""
        self._fixed_seeds = FixedSeeds()
        self._offset, self._mask = rng.integers(_WORD, size=2).tolist()
        self._probe, self._has_probe = probe.current(), probe.opening.get() is not None
        self._first: list[tuple[Any, tuple[float, ...]]] = []
        self._probe.warnings += [text for text in system.doubts if text not in self._probe.warnings]
        self._short_lists = ShortBlocks()
        self._repeats = None
        if repeats.is_chosen(name, self._probe.settings) and not system.constant_ok:
            self._repeats = repeats.Repeats(system.function, system.options, system.hides_state)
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
            if position < pending.READ and (streams := self._streams) is not None:
                remark.draws = max(streams.draws, numpy_hooks.numbers_drawn(streams))
            if remark.missing or remark.events or remark.draws:
                self._probe.remarks[position] = remark
        if self._is_compared:
            self._check_for_fixed_seed(seed, value)
        # This comes second, since it moves the global generators, which the other reads.
        if self._repeats is not None:
            self._check_for_leftovers(self._repeats, seed, value)
        self.position += 1
        return value

    @property
    def _is_compared(self) -> bool:
        is_early = self.position - self.first_position == len(self._first) < FIRST_COMPARED
        return is_early and not self._system.constant_ok

    def about(self, position: int, error: BaseException | None = None) -> str:
        """Say how to repeat the replication that failed, and if the seed's size is to blame."""
        seed = self._seed(position, self._probe.remarks.get(position, Remark()).missing)
        other = _global_seed(seed)
        text = (
            f"To repeat that replication, run it with seed {seed}, after random.seed({other}) "
            f"and numpy.random.seed({other})."
        )
        if self._is_matched:
            text = (
                f"To repeat that replication, with seed {seed} and the same matched numbers, call "
                f"`.repeat({seed})` on that system."
            )
        if re.search(rf"2\*\*32|int32|\b{seed}\b", str(error)):
            text += (
                " The seeds of replications() go up to 2**32 - 1, and are not run numbers. Reduce "
                "a seed that is worked out from one, as in `(seed + 1) * 10 % 2**32`."
            )
        if error is not None and _took_for_a_generator(seed, error):
            text += (
                " replications() passes an integer seed, and not a generator. Begin the function "
                "with `rng = numpy.random.default_rng(seed)`."
            )
        return text if error is None else self._system.origin(error) + text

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

    def _new_streams(self, seed: int) -> Streams | None:
        if not (self._is_matched or self._is_compared or self.position < pending.READ):
            return None
        return Streams(seed if self._is_matched else None, self._probe, seed, self._is_compared)

    def _run(self, seed: int, argument: object = None) -> Any:
        self._streams, inner = self._new_streams(seed), probe.Probe()
        value = self._call(seed, argument or seed, self._system.options, self._streams, inner)
        if self._system.warns_itself and self.position - self.first_position < FIRST_COMPARED:
            self._probe.warnings += [w for w in inner.warnings if w not in self._probe.warnings]
        return value

    def _again(self, seed: int, options: Mapping[str, Any]) -> repeats.Outcome:
        """Run a replication once more, and let nothing of it reach the probe."""
        streams = Streams(seed if self._is_matched else None, probe.Probe(), seed, notes_seeds=True)
        value, settings = (
            self._call(seed, seed, options, streams, probe.Probe()),
            self._probe.settings,
        )
        assert settings is not None
        return self._deciding(
            totalled(value, settings, skips=self._system.missing == "skip")
        ), streams

    def _call(
        self,
        seed: int,
        argument: object,
        options: Mapping[str, Any],
        streams: Streams | None,
        inner: probe.Probe,
    ) -> Any:
        system = self._system
        if self._probe.may_draw_globally:
            global_random.seed(_global_seed(seed))
            if streams is not None:
                patches.follow_globals(streams)
        # An adapter inside a replication reports to nobody, and is not made ahead of the run.
        token = probe.opening.set(inner)
        try:
            with nullcontext() if streams is None else patches.drawing_from(streams, self._aliases):
                value = system.function(argument, **options)
        except StopIteration as error:
            raise RuntimeError("The replication raised StopIteration") from error
        finally:
            probe.opening.reset(token)
        if (type(value) is float and system.metric is None) or is_missing(value):
            return value
        return result_of(value, system.metric)

    def _check_for_leftovers(self, check: repeats.Repeats, seed: int, result: Any) -> None:
        count = self.position + 1 - self.first_position
        if count == len(self._first) and self._streams is not None:
            check.add(seed, self._deciding(result), self._streams)
        if check.differs(count, self._again):
            self._probe.warn(repeats.WARNING)

    def _check_for_fixed_seed(self, seed: int, result: Any) -> None:
        """Warn of a seed that is fixed inside the model; refuse it if it makes all runs alike."""
        if not (value := self._deciding(result)) or (streams := self._streams) is None:
            return
        after = _next_global_draws() if self._probe.may_draw_globally else ()
        self._first.append((value, after))
        self._fixed_seeds.add(streams.seedings.values())
        # The next draws can repeat only if the model has reseeded the global generator.
        is_reseeded = len(self._first) == 2 and any(map(operator.eq, after, self._first[0][1]))
        if is_reseeded:
            self._report_fixed_seeds(refuses=self._are_alike)
        elif len(self._first) == FIRST_COMPARED:
            self._report_fixed_seeds(refuses=self._are_alike and self._ignores_seeds(seed, streams))

    @property
    def _are_alike(self) -> bool:
        return len({value for value, _ in self._first}) == 1

    def _report_fixed_seeds(self, refuses: bool) -> None:
        findings = self._fixed_seeds.findings()
        advice = self._system.seed_advice(self._fixed_seeds.lines)
        if refuses:
            self.is_refused = True
            raise ModelError(
                f"Its first {len(self._first)} replications all gave the same result, so the "
                f"model seems to fix its own seed. {'. '.join(findings) or _USUAL_WAYS}. {advice}"
            )
        for finding in findings:
            text = f"{finding}, so that part of the randomness is never sampled. {advice}"
            if text not in self._probe.warnings:
                self._probe.warnings.append(text)

    def _ignores_seeds(self, seed: int, streams: Streams) -> bool:
        """Whether neither the global generators nor its own seed reached the latest replication.

        Equal results alone prove nothing, since a rare event may be all that varies.
        """
        value, after = self._first[-1]
        if {*value} <= {0, 1} or streams.draws or (after and after != _first_global_draws(seed)):
            return False
        return self._system.ignores_seed or self._repeats_without(seed, value)

    def _deciding(self, result: Any) -> tuple[float, ...]:
        """Return the numbers of a result that decide, or none if it cannot be used."""
        wanted = self._probe.wanted
        if isinstance(result := as_record(result, wanted), Record):
            if any(result.fields.get(part_name(name, COUNT)) == 0 for name in result.fields):
                return ()
            wanted = spelt_out(wanted, result.fields)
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


def _took_for_a_generator(seed: int, error: BaseException) -> bool:
    # SimPy raises a copy of a process's error, with the original as its cause.
    asked = getattr(error.__cause__ or error, "obj", None)
    return type(asked) is int and asked == seed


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


def _first_global_draws(seed: int) -> tuple[float, float]:
    global_random.seed(_global_seed(seed))
    return _next_global_draws()
