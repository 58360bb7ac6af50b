"""The questions that one call answers.

`select.py` has `select`, `cheapest` and `compare_with_standard`, which differ only in what they ask
of a race. `what_if/` and `search/` each hold all that is their own: the call in `question.py`, the
method, the result, and its words and pictures.
"""
