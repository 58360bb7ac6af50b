"""`replications`: a system whose observations are independent runs of a function."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from seqsel.adapters import opening
from seqsel.adapters.metric import Metric, check_metric, result_of
from seqsel.adapters.replicator import Replicator
from seqsel.core.seeds import Seeds, global_seed
from seqsel.core.usable import is_missing
from seqsel.errors import InputError
from seqsel.instruments import Caller, Line, Reach, StandIns, global_random, nodes_of, snapshots
from seqsel.support import checks

_SEED_WORDS = re.compile(r"seed|rand|rng|run|rep|trial|state|^_?.?$", re.IGNORECASE)

Missing = Literal["error", "skip"]


@dataclass(frozen=True)
class Replications:
    """A system that is known to be i.i.d., and whose observations can be made in any order."""

    function: Callable[..., Any]
    metric: Metric = None
    constant_ok: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    snapshot: snapshots.Snapshot | None = field(default=None, repr=False, compare=False)
    missing: Missing = "error"
    hides_state: ClassVar[bool] = False
    """Whether it may keep state where no walk of its objects can see it."""

    def __call__(self, rng: np.random.Generator, **options: Any) -> Iterator[float]:
        """Yield replications by plain calls, and leave the caller's global random state alone."""
        system = self.bind(options)
        caller = Caller(seeds_globals=True)

        def call(seed: int, position: int) -> Any:
            return caller.plain(system.result, seed)

        settings = opening.current().settings
        replicator = Replicator(Seeds.drawn_from(rng), call, settings, self.missing == "skip")
        for position in itertools.count():
            with global_random.preserved(), opening.told(opening.ALONE):
                try:
                    replication = replicator.make(position)
                except Exception as error:
                    error.add_note(system.how_to_repeat(replicator.seed, False, error))
                    raise
            yield replication.value

    def bind(self, options: Mapping[str, Any]) -> "Replications":
        """Return these replications with more keyword arguments for the function."""
        return replace(self, options={**self.options, **options})

    def repeat(self, seed: int) -> Any:
        """Return what the function gives for `seed`, with the matched numbers of that run."""
        seed = checks.whole_number("seed", seed, 0)
        stand_ins = StandIns(Reach({0: self}), may_draw_globally=True)
        caller = Caller(seeds_globals=True, stand_ins=stand_ins)
        with global_random.preserved():
            return caller.matched_alone(partial(self.function, **self.options), seed)

    def result(self, seed: int, warn: Callable[[str], None] | None = None) -> Any:
        """Call the function, and return what the metric picks from its result.

        Args:
            warn: Takes any warning that the call gives cause for.
        """
        return self.picked(self.returned(seed, warn))

    def returned(self, seed: int, warn: Callable[[str], None] | None = None) -> Any:
        """Call the function, and return all that it gives."""
        try:
            return self._call(seed, warn)
        except StopIteration as error:
            raise RuntimeError("The replication raised StopIteration") from error

    def picked(self, returned: Any) -> Any:
        """Return what the metric picks from what the function has returned."""
        if (type(returned) is float and self.metric is None) or is_missing(returned):
            return returned
        return result_of(returned, self.metric)

    def _call(self, seed: int, warn: Callable[[str], None] | None) -> Any:
        return self.function(seed, **self.options)

    @property
    def model(self) -> object:
        """What all designs of one model have in common, whatever their options."""
        function = self.function
        while isinstance(function, partial):
            function = function.func
        return id(getattr(function, "__code__", type(function)))

    @property
    def ignores_seed(self) -> bool:
        """Whether the function calls on other code, yet never mentions its first argument."""
        code = getattr(self.function, "__code__", None)
        if code is None or not code.co_argcount or not code.co_names:
            return False
        name = code.co_varnames[0]
        if hasattr(self.function, "__self__") and code.co_argcount > 1:
            name = code.co_varnames[1]
        nodes = nodes_of(code)
        return bool(nodes) and all(getattr(node, "id", None) != name for node in nodes)

    @property
    def doubts(self) -> list[str]:
        """Warnings of what its code shows, before it has run."""
        code = getattr(self.function, "__code__", None)
        if code is None or not code.co_argcount or hasattr(self.function, "__self__"):
            return []
        name = code.co_varnames[0]
        defaults = self.function.__defaults__ or ()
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

    def how_to_repeat(self, seed: int, is_matched: bool, error: BaseException | None) -> str:
        """Say how to repeat a replication that failed, and if its seed is to blame."""
        if is_matched:
            text = (
                f"To repeat that replication, with seed {seed} and the same matched numbers, call "
                f"`.repeat({seed})` on that system."
            )
        else:
            other = global_seed(seed)
            text = (
                f"To repeat that replication, run it with seed {seed}, after random.seed({other}) "
                f"and numpy.random.seed({other})."
            )
        if error is None:
            return text
        if re.search(rf"2\*\*32|int32|\b{seed}\b", str(error)):
            text += (
                " The seeds of replications() go up to 2**32 - 1, and are not run numbers. Reduce "
                "a seed that is worked out from one, as in `(seed + 1) * 10 % 2**32`."
            )
        if _took_for_a_generator(seed, error):
            text += (
                " replications() passes an integer seed, and not a generator. Begin the function "
                "with `rng = numpy.random.default_rng(seed)`."
            )
        return self._origin(error) + text

    def _origin(self, error: BaseException) -> str:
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
    return Replications(fn, metric, constant_ok, {}, snapshots.Snapshot(fn), missing)


def replicating(systems: Mapping[int, object]) -> set[int]:
    """Return those of `systems` that are replications."""
    return {key for key, system in systems.items() if isinstance(system, Replications)}


def _took_for_a_generator(seed: int, error: BaseException) -> bool:
    # SimPy raises a copy of a process's error, with the original as its cause.
    asked = getattr(error.__cause__ or error, "obj", None)
    return type(asked) is int and asked == seed
