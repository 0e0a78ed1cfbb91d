"""Scenarios: drawing data, and a plan's operating characteristics."""
