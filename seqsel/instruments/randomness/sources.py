"""Tell which source of randomness a draw belongs to: the lines that call for it, and the process.

A source's name seeds its stream, so a change to the names is a change of the trace's format.
"""

import os
import random
import sys
from collections import Counter
from functools import cache
from types import FrameType
from typing import Any, Literal, NamedTuple

import simpy

from seqsel.adapters.probe import Probe

_LIBRARIES = sys.stdlib_module_names | {"numpy", "pandas", "scipy"}
_IN_RANDOM, _IN_PROCESS = vars(random), vars(simpy.events)
# Without these bounds, a recursion or a crowd that is there at the start has a stream a draw.
_MOST_CALLS = 8
_MOST_ALIKE = 64


class Line(NamedTuple):
    """A line of a model, by the last part of its file's path."""

    file: str
    number: int

    @classmethod
    def of(cls, frame: FrameType) -> "Line":
        """Return the line that a frame is at."""
        return cls(os.path.basename(frame.f_code.co_filename), frame.f_lineno)


class Sources:
    """Names the sources of one run of a model, and enters their places in the `probe`."""

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        self._names: dict[tuple[object, ...], str] = {}
        self._code: list[object] = []
        """Kept, so that the addresses in the keys of `_names` are not used again."""
        self._numbers: dict[FrameType, int] = {}
        self._started: Counter[str] = Counter()
        self._env: simpy.Environment | None = None
        self._start: Any = None

    def add_process(self, env: simpy.Environment, generator: Any) -> None:
        """Number a process that is there from the start, such as a machine, among its like.

        Those that come later, such as patients, all count as one.
        """
        if env is not self._env:
            self._env, self._start, self._started = env, env.now, Counter()
        if env.now == self._start and (frame := getattr(generator, "gi_frame", None)):
            self._started[name := _function(frame)] += 1
            if self._started[name] <= _MOST_ALIKE:
                self._numbers[frame] = self._started[name]

    def name(self, caller: FrameType) -> str:
        """Return the name of the source that `caller` is drawing for. This runs at every draw."""
        frame: Any = caller
        while frame.f_globals is _IN_RANDOM and frame.f_back:
            frame = frame.f_back
        key: tuple[object, ...]
        if frame.f_back and frame.f_back.f_globals is _IN_PROCESS:
            # Most draws are in a process's own code, which spares them the walk.
            key = self._numbers.get(frame, 0), id(frame.f_code), frame.f_lasti
        else:
            frames = model_frames(frame)
            key = (self._numbers.get(frames[-1], 0) if frames else 0,)
            for each in frames:
                key += id(each.f_code), each.f_lasti
        return self._names.get(key) or self._add(key, frame)

    def _add(self, key: tuple[object, ...], caller: FrameType) -> str:
        frames = model_frames(caller)
        self._code += [frame.f_code for frame in (caller, *frames)]
        self._probe.add_source(_place(frames), self._probe.drawn())
        return self._names.setdefault(key, f"{_path(frames)}#{key[0]}")

    def unlist(self, caller: FrameType) -> None:
        """Take back a line that has turned out to seed a generator, and not to draw from it."""
        self._probe.sources.pop(_place(model_frames(caller)), None)


def model_frames(frame: FrameType | None) -> list[FrameType]:
    """Return the model's calls that are under way, from `frame` out to its process or its start."""
    frames: list[FrameType] = []
    while frame is not None:
        role = _role(frame.f_globals.get("__name__"))
        if role == "model":
            frames.append(frame)
            if len(frames) == _MOST_CALLS:
                break
        elif role != "library":
            break
        frame = frame.f_back
    return frames


@cache
def _role(module: str | None) -> Literal["model", "library", "simpy", "seqsel"]:
    package, _, rest = str(module).partition(".")
    if package == "simpy":
        return "simpy"
    if package in _LIBRARIES or str(module).startswith("seqsel.instruments.randomness"):
        return "library"
    return "seqsel" if package == "seqsel" and not rest.startswith("models") else "model"


def _place(frames: list[FrameType]) -> str:
    """Write calls for the user, as in "laws.py:8 from clinic.py:40"."""
    return " from ".join(f"{file}:{line}" for file, line in dict.fromkeys(map(Line.of, frames)))


def _path(frames: list[FrameType]) -> str:
    """Write calls so that neither a move of the code nor a copy under another name changes them."""
    functions = list(map(_function, frames))
    caller = frames[-1].f_back if frames else None
    if frames and not (caller and _role(caller.f_globals.get("__name__")) == "simpy"):
        # This is the system's own function, which may differ by design, or a notebook's cell.
        functions[-1] = functions[-1] if functions[-1].startswith("<cell") else ""
    lines = (frame.f_lineno - frame.f_code.co_firstlineno for frame in frames)
    return "/".join(f"{function}:{line}" for function, line in zip(functions, lines, strict=True))


def _function(frame: FrameType) -> str:
    return frame.f_code.co_qualname.rpartition("<locals>.")[2]
