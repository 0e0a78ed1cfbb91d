"""The statistical analysis plan and the report."""
