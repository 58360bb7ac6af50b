"""Turn a file or a frame of recorded output into named series of observations.

`files` and `dataframes` make a `Table`. Then `roles` decides what each column holds, `scenarios`
finds those that tell the systems apart, and `layout` takes out the series. A wrong reading would
give a confident wrong answer, so wherever there are two readings the user is asked (`doubts`).
"""
