"""The answer of `what_if`: its table, and that table in words and pictures."""
