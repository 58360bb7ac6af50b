"""What people see: a result in words, explanations, progress and the report."""
