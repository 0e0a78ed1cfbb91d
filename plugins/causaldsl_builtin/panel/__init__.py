"""Panels, and differences in differences."""
