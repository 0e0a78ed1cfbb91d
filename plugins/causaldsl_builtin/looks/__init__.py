"""Interim looks: the rule, its boundaries, its decisions, and what is shown of them."""
