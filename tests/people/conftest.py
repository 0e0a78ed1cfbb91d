import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def people():
    rng, n = np.random.default_rng(1), 120
    columns = {"id": [f"P{each:03}" for each in range(n)], "A": np.arange(n) % 2, "site": np.arange(n) // 4}
    return pd.DataFrame(
        {**columns, "age": rng.normal(60, 9, n), "start": rng.integers(0, 20, n), "w": rng.uniform(1, 3, n)}
    )


@pytest.fixture
def events(people):
    rng, n = np.random.default_rng(2), 300
    term = rng.choice(["rash", "itch", "nausea", "cough"], n, p=[0.5, 0.25, 0.2, 0.05])
    return pd.DataFrame(
        {
            "id": rng.choice(people.id[:90], n),
            "day": rng.permutation(n),
            "term": term,
            "organ": np.where(np.isin(term, ["rash", "itch"]), "skin", "other"),
            "grade": rng.choice(["Mild", "Moderate", "Severe"], n),
            "cost": rng.integers(1, 9, n),
            "related": rng.choice(["Y", None], n),
        }
    )
