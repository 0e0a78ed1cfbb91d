"""The example plans."""
