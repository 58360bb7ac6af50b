"""What the checks say of a model."""

from collections.abc import Sequence

from seqsel.adapters.replications import Replications
from seqsel.instruments import Line
from seqsel.support.text import listing

NOT_INDEPENDENT = "not independent and the promise does not hold"
"""Every warning of leftovers has these words, whether or not it can name what is left."""
LEFTOVERS = (
    "Its first replication gave another result when it was run again with the same seed. If a run "
    "leaves something behind (in an option, a library that it patches, a threading.local, what a "
    f"cached function returned, or a file), the runs are {NOT_INDEPENDENT}: set that afresh in "
    "each run. If it only has randomness that the seed does not reach, the result stands, but "
    "cannot be reproduced."
)
DOES_NOT_REPEAT = (
    "The model gave another result when it was run again with the same seed, so seed= will not "
    "reproduce this one."
)
UNCHECKED = (
    "The checks were off. Nothing looked for a fixed seed, for state that designs share or that "
    "runs leave behind, for customers left waiting, or for a rare event that was still to come."
)
ALL_THAT_IS_WATCHED = "a fixed seed, customers left waiting or a rare event that was still to come"
_MOST_NAMED = 3
_LONGEST_ERROR = 100


def in_one_line(error: BaseException) -> str:
    """Write an error's type and the start of its message."""
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line:.{_LONGEST_ERROR}}".rstrip(":. ")


def not_watched(trouble: str, lost: str) -> str:
    """Say that an instrument was given up, since the model did something else under it."""
    return (
        f"While it was watched the model {trouble}, as it does not in a plain call, so it was not "
        f"checked for {lost}."
    )


def fixed_seeds(lines: Sequence[Line]) -> list[str]:
    """Return a sentence for each of the first few lines, without its full stop."""
    return [
        f"In {file}, the generator at line {number} has the same seed in every replication"
        for file, number in lines[:_MOST_NAMED]
    ]


def copied_generators(names: Sequence[str]) -> str:
    """Return a sentence without its full stop, on generators that a model draws from by copy."""
    return (
        f"The result depends on the state of {listing(names)}, a generator that no run moves on. "
        "Each run must draw from a copy of it, which starts alike in every replication"
    )


def never_sampled(finding: str, advice: str) -> str:
    """Return the warning for a generator that starts alike in every replication."""
    return f"{finding}, so that part of the randomness is never sampled. {advice}"


COPY_ADVICE = (
    "Give each copy a generator that is made from the seed, as in `copy.rng = default_rng(seed)`. "
    "If it is meant, as for a fixed layout, pass constant_ok=True to replications()."
)


def refusal(system: Replications, lines: Sequence[Line], copied: Sequence[str] = ()) -> str:
    """Say that a model's seed seems to be fixed, where, and how to free it."""
    findings = fixed_seeds(lines)
    advice = system.seed_advice(lines[:_MOST_NAMED])
    if copied:
        findings.append(copied_generators(copied))
        advice = COPY_ADVICE
    if not findings:
        findings = ["Look for a line such as random.seed(42) or default_rng(42)"]
    return (
        "Its first replications all gave the same result, so the model seems to fix its own seed. "
        f"{'. '.join(findings)}. {advice}"
    )


def own_versions(names: list[str]) -> str:
    """Say that some of the user's objects were kept apart for each design, and then put back."""
    return (
        f"The model changes and reads {listing(names)}, so each design had its own version, and "
        "yours is as it was before the run. If it is only a log, isolate=False has it filled."
    )
