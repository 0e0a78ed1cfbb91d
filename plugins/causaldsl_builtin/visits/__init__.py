"""Repeated visits: the reshaping of a long table, the mixed model, and imputation after dropout."""
