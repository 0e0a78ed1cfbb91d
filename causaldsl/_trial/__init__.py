"""Regression tests for randomised trials (Rosenblum and van der Laan 2009) and their comparators."""
