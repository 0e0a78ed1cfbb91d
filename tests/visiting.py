"""Made-up studies with visits, in both shapes."""

import numpy as np
import pandas as pd
from scipy import special

WIDE = "missing(outcome = sequential)\nlet Y = repeated(Y1..Y3)\n"
LONG = "missing(outcome = sequential)\nvisits VISIT (person = ID, order = (1, 2, 3))\n"


def wide(n=120, seed=1, leaving=-1.5, arms=2):
    """People leave after a high outcome."""
    rng = np.random.default_rng(seed)
    x, arm = rng.normal(size=n), rng.permutation(n) % arms
    frame = pd.DataFrame({"ID": np.arange(n) + 101, "X": x, "A": arm, "G": rng.choice(["f", "m"], n)})
    y, seen = x + rng.normal(size=n), rng.random(n) > special.expit(leaving - 1)
    for k in (1, 2, 3):
        frame[f"Y{k}"] = np.where(seen, y, np.nan)
        seen &= rng.random(n) > special.expit(leaving + 0.7 * y)
        y = 0.8 * y + 0.3 * x - 0.5 * arm + rng.normal(size=n)
    return frame


def long(frame, seed=0):
    """In any order. Someone who was never seen keeps a blank row."""
    rows = pd.wide_to_long(frame, "Y", "ID", "VISIT").reset_index()
    return rows[rows.Y.notna() | (rows.VISIT == 1)].sample(frac=1, random_state=seed).reset_index(drop=True)
