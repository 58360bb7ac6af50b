"""Estimate every metric of every scenario to a precision, and set each against a baseline.

`procedure.py` decides how long each scenario runs, from the `series` of all running `scenarios`.
`table.py` gathers its figures from the ledger, and `result.py` gives them to the user.
"""
