"""Inspect a model before the race, by comparing a few runs of one design.

The first call is a plain one, and is the reference. A watched call on the same seed must agree with
it. If it does not, either the instruments have changed the model, or the model does not repeat. A
watched call on a second seed then shows which generators follow the seed, and which are fixed.

These calls have seeds that no race uses, since a model may refuse to run one seed twice.
"""

from dataclasses import replace
from typing import Any

from seqsel.inspection import wording
from seqsel.inspection.extra_calls import ExtraCalls, Outcome
from seqsel.inspection.findings import NOT_INSPECTED, Findings
from seqsel.inspection.results import agree, could_be_a_rare_event, has_many_digits
from seqsel.instruments import CannotMatch, ReadsTwice, Watch, sites

# The positions of the two seeds. A race counts its own from 0 upwards.
_FIRST = -1
_SECOND = -2
_CONFIRMATIONS = 3
"""Results that are only yes or no can agree by chance, so nothing is blamed at once."""
_HAS_AN_ITERATOR = "it draws on an iterator, so it could not be run to find how it makes its seeds"
_IS_UNSEEDED = "its generators do not follow the seed that it is given"


def first_look(calls: ExtraCalls) -> Findings:
    """Inspect a design, and leave its generators, counters and options as they were."""
    if not calls.state.can_rewind:
        return replace(NOT_INSPECTED, why_unmatched=_HAS_AN_ITERATOR)
    try:
        return _inspect(calls)
    finally:
        calls.state.rewind()


def _inspect(calls: ExtraCalls) -> Findings:
    seed = calls.seeds.at(_FIRST)
    reference = calls.plain(seed)
    if reference.error is not None:
        # If the model fails in the race too, the error is reported there, with its seed.
        return NOT_INSPECTED
    watched = calls.watched(seed, Watch.SEEDS)
    hides_state = calls.system.hides_state or calls.state.hides_state
    findings = Findings(can_run_again=True, hides_state=hides_state)
    if _is_like(watched, reference):
        findings = replace(findings, repeats=bool(reference.numbers))
        return _with_seeds(calls, findings, watched)

    again = calls.plain(seed)
    if again.error is not None:
        return NOT_INSPECTED
    if _is_changed_by_watching(calls, watched, reference, again):
        return _without_instruments(calls, findings, watched, reference)
    return _not_repeating(calls, findings, watched)


def _is_like(outcome: Outcome, reference: Outcome) -> bool:
    """Whether a call has succeeded, with the numbers of the `reference`."""
    return outcome.error is None and agree(outcome.numbers, reference.numbers)


def _is_changed_by_watching(
    calls: ExtraCalls, watched: Outcome, reference: Outcome, again: Outcome
) -> bool:
    """Whether watched calls keep failing or differing, while plain ones do not."""
    seed = calls.seeds.at(_FIRST)
    if watched.error is not None:
        return calls.watched(seed, Watch.SEEDS).error is not None
    for _ in range(_CONFIRMATIONS):
        if not _is_like(again, reference) or _is_like(calls.watched(seed, Watch.SEEDS), reference):
            return False
        again = calls.plain(seed)
    return _is_like(again, reference)


def _without_instruments(
    calls: ExtraCalls, findings: Findings, watched: Outcome, reference: Outcome
) -> Findings:
    """Give up the stand-ins for its generators and, if that is not enough, all watching."""
    trouble = "gave another result"
    if watched.error is not None:
        trouble = f"raised {wording.in_one_line(watched.error)}"
    watch = Watch.NOTHING
    lost = wording.ALL_THAT_IS_WATCHED
    if _is_like(calls.watched(calls.seeds.at(_FIRST), Watch.QUEUES), reference):
        watch = Watch.QUEUES
        lost = "a fixed seed"
    note = wording.not_watched(trouble, lost)
    return replace(
        findings, watch=watch, varies=True, notes=(note,), cannot_match=CannotMatch(note)
    )


def _not_repeating(calls: ExtraCalls, findings: Findings, watched: Outcome) -> Findings:
    """Say why a seed gave two results, unless the model is meant to."""
    findings = replace(findings, varies=True, why_unmatched=_IS_UNSEEDED)
    if calls.state.has_moved_on() or is_unseeded(calls, calls.seeds.at(_FIRST), watched):
        return findings
    if findings.hides_state or calls.state.has_changed():
        return replace(findings, warnings=(wording.LEFTOVERS,))
    return replace(findings, notes=(wording.DOES_NOT_REPEAT,))


def is_unseeded(calls: ExtraCalls, seed: int, watched: Outcome, is_matched: bool = False) -> bool:
    """Whether a run's randomness is plainly not its seed's, as with `default_rng()`."""
    if not watched.seedings:
        return True
    again = calls.watched(seed, Watch.SEEDS, is_matched)
    starts = {seeding.start for seeding in watched.seedings}
    return any(seeding.start not in starts for seeding in again.seedings)


def _with_seeds(calls: ExtraCalls, findings: Findings, first: Outcome) -> Findings:
    """Add how the model seeds its generators."""
    second = first
    runs: list[sites.Seedings] = [first.seedings]
    has_own_seeds = any(seeding.start and not seeding.has_given_seed for seeding in first.seedings)
    if has_own_seeds or not first.seedings:
        second = calls.watched(calls.seeds.at(_SECOND), Watch.SEEDS)
        if second.error is not None:
            return replace(findings, varies=True)
        runs.append(second.seedings)
        findings = replace(findings, sites=sites.following_sites(*runs))

    lines = sites.fixed_lines(runs)
    varies = sites.draws_vary(runs) or not _is_like(second, first)
    findings = replace(
        findings,
        varies=varies,
        fixes_a_seed=bool(sites.fixed_starts(runs)),
        cannot_match=_reads_twice(runs),
        why_unmatched=_why_unmatched(runs),
    )
    copied: list[str] = []
    if not lines and not calls.system.constant_ok:
        copied = _copied_generators(calls, first)
    if copied:
        warning = wording.never_sampled(wording.copied_generators(copied), wording.COPY_ADVICE)
        findings = replace(findings, fixes_a_seed=True, warnings=(warning,))
    if varies or calls.system.constant_ok:
        return findings
    if _ignores_its_seed(calls, first, findings.fixes_a_seed):
        return replace(findings, refusal=wording.refusal(calls.system, lines, copied))
    return findings


def _copied_generators(calls: ExtraCalls, reference: Outcome) -> list[str]:
    """Move the generators that the model leaves unmoved, and name them if its result follows."""
    idle = calls.state.move_idle_generators()
    if not idle:
        return []
    moved = calls.plain(calls.seeds.at(_FIRST))
    calls.state.rewind()
    if moved.error is not None or _is_like(moved, reference):
        return []
    # With the generators as they were, the result must be as it was.
    if not _is_like(calls.plain(calls.seeds.at(_FIRST)), reference):
        return []
    return idle


def _ignores_its_seed(calls: ExtraCalls, first: Outcome, fixes_a_seed: bool) -> bool:
    """Whether a result that came twice comes again from a seed that no generator would accept."""
    if could_be_a_rare_event(first.numbers):
        return False
    if not (fixes_a_seed or has_many_digits(first.numbers) or calls.system.ignores_seed):
        return False
    nonsense: Any = object()
    outcome = calls.plain(calls.seeds.at(_FIRST), lambda seed: calls.system.result(nonsense))
    return _is_like(outcome, first)


def _reads_twice(runs: list[sites.Seedings]) -> ReadsTwice | None:
    # Two of many patients' generators may have one seed by chance, so every run must show it.
    places_by_run = [sites.read_twice(run, sites.fixed_starts(runs)) for run in runs]
    if all(places_by_run):
        return ReadsTwice.at(places_by_run[0])
    return None


def _why_unmatched(runs: list[sites.Seedings]) -> str:
    if len(sites.own_varying(runs)) > 1:
        return "it has a generator for each source or each customer, which keeps designs in step"
    return ""
