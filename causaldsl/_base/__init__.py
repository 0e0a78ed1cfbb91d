"""Errors, and the records of a run."""
