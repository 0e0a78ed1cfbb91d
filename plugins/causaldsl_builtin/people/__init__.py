"""People across tables: matching them, values over their rows, and the table of harms."""
