"""Running one analysis: its procedure, any repeater around that, then intervals, tests and descriptions."""
