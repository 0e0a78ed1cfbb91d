"""Regression models as procedures: `conditional`, with a module for each kind of family, and `regression`."""
