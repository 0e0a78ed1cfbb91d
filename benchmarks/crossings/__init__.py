"""Generate plans that cross every pair of features, and judge each by its truth: `python -m benchmarks.crossings`."""
