"""`seqsel example ward`: what more or fewer beds would do."""

import sys

import seqsel
from seqsel.cli.run_options import RunOptions
from seqsel.errors import InputError

_INTRODUCTION = """\
A ward has 24 beds. What would more or fewer do in a year? Occupancy is in %.
"""


def ward_example(options: RunOptions) -> "seqsel.WhatIf":
    """Set three other numbers of beds against today's."""
    from seqsel.models import ward

    if options.delta or options.minimise or options.maximise or options.subset:
        raise InputError(
            "The ward example picks no winner: leave out --delta, --min, --max and --subset"
        )
    print(_INTRODUCTION, file=sys.stderr)
    with options.resources() as resources:
        return seqsel.what_if(
            ward.sizes(), baseline="beds=24", **options.question(seed=1), **resources
        )
