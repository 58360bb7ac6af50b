"""The promise of limits, with designs exactly one tolerance to either side; and what it costs."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

import seqsel
from benchmarks import ratios, studies
from benchmarks.blind_spots import Ward
from benchmarks.cells import Cell, print_table
from seqsel import Limit
from seqsel.models import MM1, clinic


def waits(rng, load: float, servers: int) -> Iterator[np.ndarray]:
    """Yield the waits at an M/M/c queue that starts empty, with a mean service time of 1."""
    queue = (
        MM1(arrival_rate=load, first_wait=0) if servers == 1 > load else Ward(load, servers, False)
    )
    return queue(rng)


def share_in_time(load: float, servers: int, bound: float) -> float:
    """Return the share of waits that are no longer than `bound`, by Erlang's formula."""
    delayed = Ward(load, servers, False).mean * (servers - load)
    return 1 - delayed * math.exp(-(servers - load) * bound)


def _days(rng, means, draw="normal", tag=None) -> Iterator[np.ndarray]:
    """Yield independent records. With a `tag`, half of their variance is the system's own."""
    own = None if tag is None else np.random.default_rng([tag, rng.integers(2**62)])
    names = ",".join("xabc"[: len(means)])
    while True:
        noise = rng.normal(size=(len(means), 512))
        if own is not None:
            noise = (noise + own.normal(size=noise.shape)) / math.sqrt(2)
        centre = np.array(means)[:, None]
        data = centre + noise if draw == "normal" else centre * np.exp(noise - 0.5)
        yield np.rec.fromarrays(data, names=names).view(np.ndarray)


def _late(rng, share) -> Iterator[np.ndarray]:
    while True:
        yield (rng.random(4096) > share) * 1.0


def cells() -> dict[str, Cell]:
    """Better or cheaper designs just miss. The right one just passes, as do those behind it."""
    limits = [Limit(name, at_most=2, tolerance=0.3) for name in "abc"]
    race = {"metric": "x", "goal": "min", "delta": 0.3, "subject_to": limits[:1], "iid": True}
    means = [(1, 2.3), (1, 2.3), (2, 1.7), (2.3, 1.7), (2.3, 1.7)]
    three = [(1, 2.3, 1.7, 1.7), (1, 1.7, 1.7, 2.3), (2, 1.7, 1.7, 1.7), (2.3, 1.7, 1.7, 1.7)]

    def days(rows, **how):
        return [partial(_days, means=row, **how) for row in rows]

    def known(limit, k=4, **more):
        return {"cost": dict(enumerate(range(k))), "subject_to": [limit], **more}

    def queues(servers, measure, target, tolerance):
        loads = [
            brentq(lambda load, level=level: measure(load) - level, 0.01, servers - 0.01)
            for level in [target - tolerance] * 2 + [target + tolerance] * 2
        ]
        return [partial(waits, load=load, servers=servers) for load in loads]

    common = [partial(_days, means=row, tag=tag) for tag, row in enumerate(means)]
    service = [partial(_late, share=share) for share in (0.985, 0.985, 0.995, 0.995)]
    return {
        "normal, select": Cell(days(means), 2, race),
        "normal, select with KN": Cell(days(means), 2, race | {"procedure": seqsel.KN()}),
        "lognormal, select": Cell(days(means, draw="lognormal"), 2, race),
        "lognormal, cheapest": Cell(
            days(means[:4], draw="lognormal"), 2, known(limits[0], iid=True)
        ),
        "three limits, select": Cell(days(three), 2, race | {"subject_to": limits}),
        "common random numbers, select": Cell(common, 2, race | {"crn": True}),
        "nothing feasible, select": Cell(days(means[:1] * 4), None, race),
        "99% service level, independent, cheapest": Cell(
            service, 2, known(Limit(at_most=0, share=0.99, tolerance=0.005), iid=True)
        ),
        "M/M/3 mean wait, cheapest": Cell(
            queues(3, lambda load: -Ward(load, 3, False).mean, -0.4, 0.08),
            2,
            known(Limit(at_most=0.4, tolerance=0.08)),
        ),
        "M/M/3 90% service level, cheapest": Cell(
            queues(3, lambda load: share_in_time(load, 3, 1), 0.9, 0.025),
            2,
            known(Limit(at_most=1, share=0.9, tolerance=0.025)),
        ),
        "M/M/1 99% service level, cheapest": Cell(
            queues(1, lambda load: share_in_time(load, 1, 8), 0.99, 0.005),
            2,
            known(Limit(at_most=8, share=0.99, tolerance=0.005)),
        ),
    } | ratios.limits()


def staffing() -> None:
    """Set the clinic's cost beside one run length that would settle every design."""
    limit, systems = clinic.SEEN_IN_TIME, clinic.staffings()
    ask = partial(seqsel.cheapest, systems, cost=clinic.cost, subject_to=[limit])
    used = np.mean([sum(ask(seed=seed).observations.values()) for seed in (2, 3, 4)])
    # It must serve a design that is at the limit, as a doctors' queue with this load is.
    bound = limit.at_most / clinic.WITH_DOCTOR
    load = brentq(lambda load: share_in_time(load, 4, bound) - limit.share, 1, 3.9)
    in_time = np.concatenate(list(islice(waits(np.random.default_rng(0), load, 4), 1000))) <= bound
    variance = in_time.reshape(200, -1).mean(axis=1).var(ddof=1) * len(in_time) / 200
    fixed = len(systems) * ndtri(1 - 0.05 / len(systems)) ** 2 * variance / limit.tolerance**2
    print(f"\nThe clinic: {used:,.0f} observations; a fixed design takes {fixed:,.0f}.")


def main() -> None:
    options = studies.arguments(__doc__, trials=1000)
    print_table("Limits", cells, options)
    if options.only in "staffing":
        staffing()


if __name__ == "__main__":
    main()
