"""A plan and a table to the arrays of each analysis."""
