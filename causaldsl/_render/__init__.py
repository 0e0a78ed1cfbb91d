"""Results as terminal tables, CSV and figures."""
