"""From a fit to covariances, intervals, tests and decisions, whatever procedure made it."""
