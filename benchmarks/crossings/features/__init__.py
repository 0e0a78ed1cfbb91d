"""The features that are crossed. Each writes its part of a plan, and a part of a scenario that makes it matter.

To add one, write a function under `@feature`. `tags` are the kinds that it belongs to. `needs` lists tags that the
plan must have, with `|` between alternatives, and `bars` those that it may not. `BARRED` has the rules that take three
or more. Bar only what has no meaning, is refused for a statistical reason, or would make the plan's assumptions false.
"""

from benchmarks.crossings.features import about_study, correlated, outcomes, protocols, recurrences, strategies
from benchmarks.crossings.features.declaring import BARRED, FEATURES

__all__ = ["BARRED", "FEATURES", "about_study", "correlated", "outcomes", "protocols", "recurrences", "strategies"]
