"""A search among more designs than can be listed: explore without a promise, then confirm.

`course.py` takes a search through both. `exploration.py` descends on common seeds, and
`confirmation.py` races the best designs and their neighbours on fresh ones.
"""
