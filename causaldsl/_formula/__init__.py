"""Formulas of primitives: cross-fitting, nuisances, deletion and potential outcomes."""
