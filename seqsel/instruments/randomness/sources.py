"""Tell which source of randomness a draw belongs to: the lines that call for it, and the process.

A source's name seeds its stream, so a change to the names is a change of the trace's format.
Naming a source takes a while, so each draw only works out a key, under which the name is kept.
"""

import os
import sys
from collections import Counter
from functools import cache
from types import CodeType, FrameType
from typing import Any, Literal, NamedTuple

import simpy

from seqsel.instruments.environments.simpy_internals import RESUME_CODE

_LIBRARIES = sys.stdlib_module_names | {"numpy", "pandas", "scipy"}
# Without these bounds, a recursion or a crowd that is there at the start has a stream a draw.
_MOST_CALLS = 8
_MOST_ALIKE = 64
_MOST_KEYS = 10_000

Key = tuple[int, ...]
"""The addresses and positions of the calls that are under way, and the number of their process."""


class Line(NamedTuple):
    """A line of a model, by the last part of its file's path."""

    file: str
    number: int

    @classmethod
    def of(cls, frame: FrameType) -> "Line":
        """Return the line that a frame is at."""
        return cls(os.path.basename(frame.f_code.co_filename), frame.f_lineno)

    def __str__(self) -> str:
        return f"{self.file}:{self.number}"


class Source(NamedTuple):
    """A place in a model that draws random numbers, or seeds a generator."""

    name: str
    """It is the same wherever the model's file is, and wherever its functions stand in that."""
    place: str
    """For the user, as in "laws.py:8 from clinic.py:40"."""
    line: Line | None
    """The innermost line of the model's own code, if any of that is running."""


class Sources:
    """Names the sources of one system. What it has learnt serves all the system's runs.

    A script's top-level lines are counted from its first statement, unless `counts_from_top`.
    """

    def __init__(self, counts_from_top: bool = False) -> None:
        self._counts_from_top = counts_from_top
        self.known: dict[Key, Source] = {}
        self._inner: set[int] = set()
        """The addresses of the code that is known to run inside a model."""
        self._code: list[CodeType] = []
        """Kept, so that no address is used again for other code."""
        self._numbers: dict[FrameType, int] = {}
        self._started: Counter[str] = Counter()
        self._env: simpy.Environment | None = None
        self._start: Any = None

    def end_run(self) -> None:
        """Let go of a run's processes."""
        self._numbers.clear()
        self._env = None
        # A script's helpers are new code in each run.
        if len(self.known) > _MOST_KEYS:
            self.known.clear()
            self._inner.clear()
            self._code.clear()

    def add_process(self, env: simpy.Environment, generator: Any) -> None:
        """Number a process that is there from the start, such as a machine, among its like.

        Those that come later, such as patients, all count as one.
        """
        now = env.now
        if env is not self._env:
            self._env = env
            self._start = now
            self._started = Counter()
        elif now != self._start:
            return
        frame = getattr(generator, "gi_frame", None)
        if frame is None:
            return
        name = _function(frame)
        self._started[name] += 1
        if self._started[name] <= _MOST_ALIKE:
            self._numbers[frame] = self._started[name]

    def key(self, frame: FrameType) -> Key:
        """Return the key of the source that `frame` is drawing for. This runs at every draw."""
        caller = frame.f_back
        if caller is not None and caller.f_code is RESUME_CODE:
            # Most draws are in a process's own code, which spares them the walk.
            return id(frame.f_code), frame.f_lasti, self._numbers.get(frame, 0)
        calls: Key = (id(frame.f_code), frame.f_lasti)
        while caller is not None:
            code = id(caller.f_code)
            if code not in self._inner:
                # If this code is only new, the key is new too, and `source` will get to know it.
                return (*calls, code, self._numbers.get(frame, 0))
            calls += (code, caller.f_lasti)
            frame = caller
            caller = frame.f_back
        return calls

    def source(self, frame: FrameType) -> Source:
        """Return the source that `frame` is drawing for."""
        known = self.known.get(self.key(frame))
        if known is not None:
            return known
        self._get_to_know(frame)
        frames = _model_frames(frame)
        source = Source(name="#0", place="", line=None)
        if frames:
            number = self._numbers.get(frames[-1], 0)
            name = f"{_path(frames, self._counts_from_top)}#{number}"
            source = Source(name, _place(frames), Line.of(frames[0]))
        self.known[self.key(frame)] = source
        return source

    def _get_to_know(self, frame: FrameType | None) -> None:
        """Note the code of the calls under way as the model's, out to SimPy's or seqsel's."""
        while frame is not None:
            self._code.append(frame.f_code)
            if _role(frame) not in ("model", "library"):
                return
            self._inner.add(id(frame.f_code))
            frame = frame.f_back


def _model_frames(frame: FrameType | None) -> list[FrameType]:
    """Return the model's calls that are under way, from `frame` out to its process or its start."""
    frames: list[FrameType] = []
    while frame is not None and len(frames) < _MOST_CALLS:
        role = _role(frame)
        if role == "model":
            frames.append(frame)
        elif role != "library":
            break
        frame = frame.f_back
    return frames


def _role(frame: FrameType) -> str:
    return _role_of_module(str(frame.f_globals.get("__name__")))


@cache
def _role_of_module(module: str) -> Literal["model", "library", "simpy", "seqsel"]:
    package, _, rest = module.partition(".")
    if package == "simpy":
        return "simpy"
    if package in _LIBRARIES or module.startswith(f"{__package__}."):
        return "library"
    if package == "seqsel" and not rest.startswith("models"):
        return "seqsel"
    return "model"


def _place(frames: list[FrameType]) -> str:
    lines = dict.fromkeys(map(Line.of, frames))
    return " from ".join(map(str, lines))


def _path(frames: list[FrameType], counts_from_top: bool) -> str:
    """Write calls so that neither a move of the code nor a copy under another name changes them."""
    functions = list(map(_function, frames))
    caller = frames[-1].f_back
    is_process = caller is not None and _role(caller) == "simpy"
    if not is_process and not functions[-1].startswith("<cell"):
        # This is the system's own function, whose name may differ from design to design.
        functions[-1] = ""
    lines = (frame.f_lineno - _first_line(frame.f_code, counts_from_top) for frame in frames)
    return "/".join(f"{function}:{line}" for function, line in zip(functions, lines, strict=True))


def _first_line(code: CodeType, counts_from_top: bool) -> int:
    if code.co_name != "<module>" or counts_from_top:
        return code.co_firstlineno
    return min(line for _, _, line in code.co_lines() if line)


def _function(frame: FrameType) -> str:
    return frame.f_code.co_qualname.rpartition("<locals>.")[2]
