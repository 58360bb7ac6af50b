"""PyMOSO's R-SPLINE on a problem of `search_problems`, for so many replications.

It gets common seeds and an allowed design to start from. An option that a fixed total implies is
worked out for it, and a missed limit is a penalty.
"""

import numpy as np
from pymoso.prng.mrg32k3a import MRG32k3a
from pymoso.solvers.rspline import RSPLINE

PENALTY = 0.02
"""For each tolerance by which a limit is missed, as a share of the least cost."""


class Oracle:
    """What R-SPLINE asks of a problem."""

    num_obj = 1

    def __init__(self, problem, seed):
        self.problem, self._first_seed = problem, seed * 10**6
        implied = {names[-1] for names, _ in problem.totals}
        self.names = [name for name in problem.over if name not in implied]
        self.dim = len(self.names)

    def options(self, point):
        """Return the design that a point stands for, if it is allowed."""
        problem, given = self.problem, dict(zip(self.names, map(int, point), strict=True))
        for names, total in problem.totals:
            given[names[-1]] = total - sum(given[name] for name in names[:-1])
        if not all(given[name] in values for name, values in problem.over.items()):
            return None
        options = {name: given[name] for name in problem.over}
        return options if problem.question.get("allowed", lambda **_: True)(**options) else None

    def hit(self, point, count):
        problem = self.problem
        if (options := self.options(point)) is None:
            return False, (), ()
        runs = [problem.run(self._first_seed + i, **options) for i in range(count)]
        means = np.mean([list(x.values()) if isinstance(x, dict) else [x] for x in runs], axis=0)
        if problem.limits:
            pairs = zip(problem.limits, means, strict=True)
            missed = sum(max(0, limit.at_least - x) / limit.tolerance for limit, x in pairs)
            loss = problem.truth(**options) + PENALTY * problem.optimum * missed
        else:
            loss = problem.sign * means[0] / (means[1] if "per" in problem.question else 1)
        return True, (loss,), (0.0,)

    def crn_advance(self):
        self._first_seed += 5000

    def get_endseed(self): ...
    def get_high_water_mark(self): ...


def r_spline(problem, start, replications, seed):
    """It may finish the iteration in which it runs out."""
    oracle = Oracle(problem, seed)
    first = tuple(start[name] for name in oracle.names)
    solver = RSPLINE(oracle, sprn=MRG32k3a((seed + 1,) * 6), x0=first)
    *_, [last] = solver.solve(replications)["itersoln"].values()
    return oracle.options(last)
