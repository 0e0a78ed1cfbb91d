"""How large a plan may be. A plan is often a stranger's, so each limit is checked before the work is done."""

CHARACTERS = 200_000
DEPTH = 50
"""Levels of nesting in one expression, with its `let` and `estimand` names replaced."""
NODES = 50_000
"""Parts of one expression, likewise. A whole plan may have ten times as many."""
FORMULA = 2_000
"""Parts of one estimand's formula, likewise."""
RANGE = 10_000
"""Names in one `Y1..Y4`."""
TERMS = 5_000
"""Terms in one model, and columns in its matrix."""
LEVELS = 2_000
"""Columns that factors give one model, apart from the design's strata."""
FITS = 100_000_000
"""Fits of one model, over all resamples, repeats and folds."""
POINTS = 500
"""Points on one curve."""
VARIABLES = 2_000
"""Variables that one scenario draws or assigns, and values in one of its arguments."""
PROBLEMS = 50
"""Statements that fail to parse before the rest are left unread."""
