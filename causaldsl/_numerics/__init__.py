"""Numerical routines that know nothing of plans."""
