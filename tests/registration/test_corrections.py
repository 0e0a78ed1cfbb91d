"""A run says where an older lock holds an analysis whose numbers have been corrected."""

import numpy as np
import pandas as pd
import pytest

from causaldsl._plugins.registry import installed

PLAN = 'data "d.csv"\ndesign randomized\nplain: ate(Y) ~ adjust(X)\nsplit: ate(Y) ~ adjust(X) by V\n'


@pytest.mark.parametrize("old_format", [True, False])
def test_only_corrected_analyses_of_older_locks_are_warned_of(study, old_format):
    x, y = np.random.default_rng(0).normal(size=(2, 80))
    frame = pd.DataFrame({"X": x, "Y": y, "A": np.arange(80) % 2, "V": np.arange(80) // 40})
    frame.to_csv(study.plan.with_name("d.csv"), index=False)
    study.freeze_with(PLAN, installed(), old_format)
    said = [each for each in study.result("--locked")["warnings"] if "corrects" in each]
    assert [each.split()[0] for each in said] == (["`split`"] if old_format else [])
    assert study.labels() == ["pre-specified"] * 2
