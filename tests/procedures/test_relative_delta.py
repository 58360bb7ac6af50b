from functools import partial

import pytest

import seqsel
from seqsel.models import Normal

LEVELS = [Normal(mean=200), Normal(mean=210), Normal(mean=201)]


@pytest.mark.parametrize(
    ("procedure", "delta", "expected"),
    [
        (None, None, 2),
        (None, "0.25%", 0.5),
        (seqsel.KN(), "2%", 4),
        (seqsel.KNPlusPlus(n0=100), " 2 %", 4),
        (seqsel.Rinott(), "2%", 4),
        (seqsel.GroupScreening(group_size=2), "2%", 4),
    ],
)
def test_delta_is_a_share_of_the_leaders_mean(procedure, delta, expected, tmp_path):
    question = {"delta": delta, "goal": "min", "procedure": procedure, "seed": 1}
    result = seqsel.select(LEVELS, trace=tmp_path / "t", **question)
    assert result.settings.delta == pytest.approx(expected, rel=0.01)
    assert f"Delta is {result.settings.delta:g}" in str(result)
    assert (
        seqsel.load(tmp_path / "t").run() == result == seqsel.resume(tmp_path / "t", LEVELS).run()
    )


@pytest.mark.parametrize("leader", [Normal(), Normal(mean=1e-6), Normal(variance=0)])
def test_a_mean_near_zero_takes_its_share_of_the_spread(leader):
    result = seqsel.select(
        [leader, Normal(mean=0.001), Normal(mean=1)], goal="min", iid=True, seed=1
    )
    assert result.status == "selected"
    assert 0.005 < result.settings.delta < 0.02
    assert "near zero" in " ".join(str(result).split())


@pytest.mark.parametrize("delta", ["2", "0%", "-1%", "200%", "nan%", "%"])
def test_a_bad_share_is_refused(delta):
    with pytest.raises(seqsel.InputError, match="delta must be"):
        seqsel.select(LEVELS, delta=delta, goal="min")


def test_a_procedure_without_a_first_stage_needs_a_number():
    with pytest.raises(seqsel.InputError, match="as a number"):
        seqsel.select(LEVELS, delta="1%", goal="min", procedure=seqsel.Bechhofer(1))


@pytest.mark.parametrize("procedure", [seqsel.KN(), seqsel.Auto()])
def test_with_limits_the_leader_is_one_that_meets_them(procedure):
    def day(rng, profit, late):
        while True:
            yield {"profit": rng.normal(profit, 0.1), "late": rng.normal(late)}

    result = seqsel.select(
        [partial(day, profit=p, late=late) for p, late in [(10, 0), (11, 0), (1000, 9)]],
        metric="profit",
        goal="max",
        delta="2%",
        subject_to=[seqsel.Limit("late", at_most=5, tolerance=0.5)],
        procedure=procedure,
        iid=True,
        seed=1,
    )
    assert (result.best, result.settings.delta) == (1, pytest.approx(0.22, rel=0.01))
