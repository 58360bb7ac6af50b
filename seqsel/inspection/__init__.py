"""Judge a model by how it behaves: inspect it, race it, and check the pick.

- `first_look` makes a few extra calls before the race, which give the `Findings`.
- `race_calls` makes the calls that count. Only the first few of each design are watched.
- `last_look` runs the pick once more, before the verdict.

What touches the model is in `seqsel.instruments`. This package only decides what the results mean.
"""
