"""Auto's part in a race: wait for the model, cut the warm-up, and renew the variances."""

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from seqsel.core import tuning
from seqsel.core.estimands import Estimand
from seqsel.core.events import BACKLOG, Elimination, Status, Stop, Warmup
from seqsel.core.margins import boundary
from seqsel.core.requests import Steps, Take
from seqsel.core.settings import Settings
from seqsel.procedures import relative_delta
from seqsel.procedures.auto import overload, stability, variances
from seqsel.procedures.auto.admission import Admission, notes_on_first_stage
from seqsel.procedures.auto.evidence import Evidence
from seqsel.procedures.auto.least_run import Wait
from seqsel.procedures.auto.opening import IsDecided
from seqsel.procedures.sequential.misses import Miss
from seqsel.procedures.sequential.rule import Estimate, Standing, VarianceRule
from seqsel.procedures.sequential.screen import SMALL_FIELD
from seqsel.support.arrays import Flags, Floats, Indices
from seqsel.support.text import label

_VALUES_AT_ONCE = 1 << 21


class AutoRule(VarianceRule):
    """Screens each system once its own output is fit for it, and none before the least run.

    If the budget or the output ends during the least run, `is_decided` is asked whether to go
    on with what there is. `misses` are of those that were dropped before the race began.
    """

    curve_share = tuning.CURVE_SHARE

    def __init__(
        self,
        settings: Settings,
        evidence: Evidence,
        wait: Wait,
        is_decided: IsDecided,
        misses: Iterable[Miss] = (),
    ) -> None:
        self.settings = settings
        self.evidence = evidence
        self.wait = wait
        self._is_decided = is_decided
        self._misses = list(misses)
        self._admission = Admission(evidence)
        self._estimated_at = 0

    @property
    def standing(self) -> Standing:
        """The survivors and their sums."""
        evidence = self.evidence
        tested = [each.tested.sums for each in evidence.limits]
        return Standing(
            evidence.systems,
            evidence.length,
            evidence.objective.sums,
            tested,
            self.settings.delta,
            self._misses,
        )

    def review(self, accepted: Flags) -> Steps[Standing | Stop]:
        """Simulate until the least run is over, and some output is fit to be screened."""
        evidence = self.evidence
        feasible = set(np.compress(accepted, evidence.systems).tolist())
        while True:
            owed = yield from self.wait.remaining(evidence)
            stop = yield from self._drop_the_hopeless(feasible, waiting=owed > 0)
            if stop is not None:
                return stop
            # Even a last survivor must show that it has a steady state.
            if self._is_over(feasible) and (evidence.first_stage or not evidence.systems):
                return self.standing
            growth = yield from self._admit(waiting=owed > 0)
            if owed:
                if not self.wait.was_cut_short:
                    yield from self._extend(min(owed, evidence.length), waiting=True)
            elif growth:
                yield from self._extend(growth, waiting=False)
            else:
                break
        yield from self._fix_delta()
        if not evidence.first_stage and not self._is_over(feasible):
            yield from self._end_first_stage()
        return self.standing

    def is_stale(self, stage: int) -> bool:
        age = tuning.OLDEST
        if len(self.evidence.systems) > SMALL_FIELD:
            age = tuning.OLDEST_IN_A_CROWD
        return stage > self._estimated_at * (1 + age)

    def estimate(self, stage: int) -> Estimate:
        self._estimated_at = stage
        evidence = self.evidence
        seen = self._seen()
        for output in evidence.outputs:
            output.fix()
        edge = boundary(self.settings, self.curve_share, seen.df, evidence.first_stage)
        closes_in_time = tuning.OPEN_FOR * edge.delta**2 / edge.h2
        may_pass = np.array([each.may_pass() for each in evidence.limits], dtype=bool).T
        growth = tuning.GROWTH
        if np.isfinite([seen.own, *seen.of_limits]).all() and may_pass.all():
            growth = tuning.RENEWAL
        return replace(
            seen,
            variances=variances.to_screen_with(seen.variances, evidence.objective, closes_in_time),
            next_update=math.ceil(stage * growth),
            may_pass=may_pass,
        )

    def series(self, estimand: Estimand, block: Floats) -> Floats:
        return self.evidence.series(estimand, block)

    def add(self, block: Floats) -> None:
        self.evidence.add(block)

    def keep(self, positions: Indices) -> None:
        self.evidence.keep(positions)

    def _is_over(self, feasible: set[int]) -> bool:
        systems = self.evidence.systems
        return len(systems) <= self.settings.subset and feasible.issuperset(systems)

    def _seen(self) -> Estimate:
        objective = self.evidence.objective
        seen = variances.Variances(objective, self.evidence.least_jump)
        of_limits = [each.variances() for each in self.evidence.limits]
        every_series = [seen, *(estimates for _, estimates in of_limits)]
        return Estimate(
            variances=seen.between_rivals(self.settings.delta or 0.0),
            own=seen.plain,
            of_limits=[raised for raised, _ in of_limits],
            plain=np.column_stack([each.for_intervals for each in every_series]),
            skews=np.column_stack([each.skews for each in every_series]),
            estimator=f"{seen.estimator}, raised for safety",
            batch_size=round(objective.length / seen.batches),
            batches=seen.batches,
            df=seen.df,
        )

    def _drop_the_hopeless(self, feasible: set[int], waiting: bool) -> Steps[Stop | None]:
        """Drop those without a mean and, after the least run, those without a steady state."""
        stop = yield from self._drop_without_a_mean(feasible)
        if stop is not None or waiting or not self.evidence.systems:
            return stop
        return (yield from self._drop_unstable(feasible))

    def _drop_without_a_mean(self, feasible: set[int]) -> Steps[Stop | None]:
        """Drop the systems that have no mean to judge, or return a stop if that is all of them."""
        evidence = self.evidence
        dropped = overload.without_a_mean(evidence, self.wait.least_run)
        for position, event in list(dropped.items()):
            # One that has met the limits may have been the reason for dropping others.
            if event.limit is not None and evidence.systems[position] in feasible:
                del dropped[position]
        if len(dropped) == len(evidence.systems) and any(e.limit is None for e in dropped.values()):
            text = f"No system that is left has a mean. {evidence.names[0]}: {dropped[0].why}."
            status: Status = "exhausted"
            if BACKLOG in dropped[0].basis:
                status = "unstable"
            return Stop(stage=evidence.length, status=status, text=text)
        self._misses += [Miss(math.inf, f"{label(e.system)}: {e.why}.") for e in dropped.values()]
        yield from self._drop(dropped)
        return None

    def _drop_unstable(self, feasible: set[int]) -> Steps[Stop | None]:
        """Drop the systems without a steady state, or return a stop if one may be the pick."""
        evidence = self.evidence
        for number, each in enumerate(evidence.limits):
            verdict = stability.against_limit(each, number, evidence.names)
            if isinstance(verdict, Stop):
                return verdict
            for position, event in verdict.items():
                estimates = ((x.limit, x.tested.means[position]) for x in evidence.limits)
                self._misses.append(Miss.of(event.system, estimates))
            yield from self._drop(verdict)
            if not evidence.systems:
                return None
        accepted = np.array([system in feasible for system in evidence.systems])
        accepted &= evidence.objective.counting()[0]
        verdict = stability.against_leader(
            evidence.objective, self.settings.sign, evidence.names, accepted
        )
        if isinstance(verdict, Stop):
            return verdict
        yield from self._drop(verdict)
        return None

    def _drop(self, eliminations: dict[int, Elimination]) -> Steps[None]:
        if eliminations:
            self.keep(np.delete(np.arange(len(self.evidence.systems)), list(eliminations)))
            yield from eliminations.values()

    def _admit(self, waiting: bool) -> Steps[int]:
        """Admit the series that are fit to screen; return by how much the first stage must grow."""
        evidence = self.evidence
        longest = self.wait.longest_warmup(evidence.objective.seen)
        more, warmups = yield from self._admission.look(self.settings, longest)
        if warmups is not None:
            if warmups.max() > evidence.objective.start:
                yield from self._cut_warmup(int(warmups.max()), int(warmups.argmax()), waiting)
            if waiting:
                seen = self._seen()
                yield seen.for_intervals(evidence.systems, tuning.FINE_BATCHES, evidence.leader)
        return more

    def _cut_warmup(self, start: int, slowest: int, waiting: bool) -> Steps[None]:
        output = self.evidence.objective
        names = self.evidence.names
        more = start - output.start
        self.evidence.cut(start)
        if not self.wait.was_cut_short:
            # Making up for it in one step keeps the stage from ever going down.
            yield from self._extend(more, waiting)
        whose = "each system"
        if len(names) == 1:
            whose = str(names[0])
        yield Warmup(
            stage=output.length,
            text=f"The first {start:,} observations of {whose} were dropped as warm-up: "
            f"{names[slowest]} took that long to settle, by the MSER rule.",
            basis={"warm-up": start, "observations examined": output.length},
            dropped=start,
            systems=tuple(names),
            means=tuple(output.means.tolist()),
        )

    def _extend(self, count: int, waiting: bool) -> Steps[None]:
        systems = self.evidence.systems
        suffices = None
        if waiting and not self.wait.n0:
            suffices = self._suffices
        most = max(1, _VALUES_AT_ONCE // len(systems))
        for done in range(0, count, most):
            size = min(most, count - done)
            taken = yield Take(dict.fromkeys(systems, size), whole=True, suffices=suffices)
            if self.evidence.add_parts(taken) < size:
                self.wait.was_cut_short = True
                return

    def _suffices(self, taken: dict[int, Floats], can_go_on: bool) -> bool:
        evidence = copy.deepcopy(self.evidence)
        evidence.add_parts(taken)
        return self._is_decided(self.settings, evidence, self.wait, can_go_on)

    def _fix_delta(self) -> Steps[None]:
        output = self.evidence.objective
        if self.settings.relative_delta and self.settings.delta is None and output.ready.any():
            self.settings = yield from relative_delta.fix(
                self.settings, output.means, output.deviations, self.evidence.leader, output.length
            )
            output.resolution = self.settings.indifference_zone

    def _end_first_stage(self) -> Steps[None]:
        evidence = self.evidence
        ranges = evidence.objective.ranges
        evidence.first_stage = evidence.length
        # A constant system may yet jump, and the quietest of the others shows how far.
        if ranges.any():
            evidence.least_jump = float(ranges[ranges > 0].min())
        yield from notes_on_first_stage(self.settings, evidence)
