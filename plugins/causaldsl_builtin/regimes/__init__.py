"""Treatments that are sustained or changed over time."""
