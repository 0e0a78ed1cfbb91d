"""The numerical work on censored outcomes. It is imported only in a run."""
