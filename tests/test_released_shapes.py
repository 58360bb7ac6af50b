"""The keys of `to_dict`, the columns of `to_frame` and the flags' defaults, as released.

fixtures/shapes-0.3.0.txt is what `python tests/test_released_shapes.py` prints under that release.
A later release may add to these, and may take nothing away.
"""

import random
from pathlib import Path

import typer

import seqsel
from seqsel.cli.app import app
from seqsel.models import Normal, configure

NAMES = {"beds=1", "beds=2", "beds=3"}


def day(seed, beds):
    rng = random.Random(seed)
    return {"wait": rng.gauss(10 / beds, 0.5), "cost": rng.gauss(beds, 0.1)}


def results():
    model = seqsel.replications(day)
    designs = seqsel.grid(model, beds=[1, 2, 3])
    quick = {"seed": 1, "procedure": seqsel.Auto(n0=24)}
    least_wait = {"metric": "wait", "goal": "min", "delta": 0.5}
    limits = [seqsel.Limit("wait", at_most=7, share=0.9, tolerance=0.05)]
    rng = random.Random(1)
    recorded = {name: [rng.gauss(0, 1) for _ in range(20)] for name in sorted(NAMES)}
    problem = configure(Normal(), k=2, delta=1, goal="min")
    return {
        "select": seqsel.select(designs, **least_wait, **quick),
        "cheapest": seqsel.cheapest(designs, cost=lambda beds: beds, subject_to=limits, **quick),
        "what_if": seqsel.what_if(
            designs, baseline="beds=1", subject_to=limits, cost=lambda beds: beds, **quick
        ),
        "search": seqsel.search(model, {"beds": [1, 2, 3]}, **least_wait, **quick),
        "tournament": seqsel.tournament(designs, **least_wait, **quick),
        "mcb": seqsel.mcb(recorded, goal="min"),
        "evaluate": seqsel.evaluate(problem, seqsel.KN(), trials=2, seed=1, workers=1),
        "interval": seqsel.analysis.replication_interval(recorded["beds=1"]),
    }


def keys(path, content):
    """Yield the path of each key, down to those that are the names of designs."""
    if isinstance(content, list):
        for item in content:
            yield from keys(f"{path}[]", item)
    elif isinstance(content, dict) and not NAMES & content.keys():
        for key, value in content.items():
            yield f"{path}[{key!r}]"
            if key != "basis":
                yield from keys(f"{path}[{key!r}]", value)


def shapes():
    for question, result in results().items():
        if hasattr(result, "to_dict"):
            yield from keys(f"{question}.to_dict()", result.to_dict())
        if hasattr(result, "to_frame"):
            frame = result.to_frame()
            yield f"{question}.to_frame() has the index {frame.index.name!r}"
            yield from (f"{question}.to_frame()[{column!r}]" for column in frame.columns)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield f"$ seqsel {name} {parameter.opts[0]} is {parameter.default!r} by default"


def test_nothing_that_was_released_has_gone_or_changed():
    released = (Path(__file__).parent / "fixtures/shapes-0.3.0.txt").read_text().splitlines()
    assert set(released) - set(shapes()) == set()


if __name__ == "__main__":
    print(*dict.fromkeys(shapes()), sep="\n")
