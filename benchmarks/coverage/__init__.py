"""Simulate ordinary studies, and write the tables of docs/coverage.md: `python -m benchmarks.coverage [TABLE...]`."""
