"""What a plan says of one analysis, in words and with no syntax: for a plugin's checks and sentences."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from causaldsl._base.errors import CausalDSLError, Span

FEATURES = (
    "observational", "arms", "clusters", "survey", "weights", "missing", "groups", "curve", "visits", "competing",
    "bootstrap", "entry", "recurrent", "periods", "people", "times",
)  # fmt: skip
"""What an analysis may have beyond a plain trial: `arms` are more than two, `missing` outcomes are kept, events are
`competing` or `recurrent`, and `entry` is late. With `periods` the arm may change from one to the next. With `people`,
the clusters are people who have several rows. With `times`, each row has a known period or visit."""


@dataclass(frozen=True)
class Mention:
    """A variable, a model's term or a test, as the plan writes it. `str` gives its name for a message."""

    text: str
    """As plan text."""
    label: str = field(compare=False)
    words: str = field(default="", compare=False)
    """For a sentence in the documents."""
    span: Span | None = field(default=None, compare=False, repr=False)
    """Its place in the plan, for a `CausalDSLError`."""
    columns: frozenset[str] = field(default=frozenset(), compare=False)
    """Those that it reads."""
    parts: tuple[Mention, ...] = field(default=(), compare=False)
    """A term's variables, or a test's variables or terms."""
    is_treatment: bool = field(default=False, compare=False)

    def __str__(self) -> str:
        return self.label

    @property
    def has_treatment(self) -> bool:
        return any(each.is_treatment for each in self.parts)


@dataclass(frozen=True)
class RandomMention:
    whole: Mention
    intercept: bool
    slopes: tuple[Mention, ...]
    grouping: tuple[Mention, ...]


@dataclass(frozen=True, eq=False)
class Outline:
    """Until there are data, a name may stand for a family of columns."""

    estimand: str
    measure: str
    """What is estimated, as a noun phrase without its article."""
    outcomes: tuple[Mention, ...]
    treatment: Mention
    covariates: tuple[Mention, ...]
    """The items of `adjust` or `model`, as written."""
    terms: tuple[Mention, ...]
    """The same, expanded."""
    strata: tuple[Mention, ...]
    """Those of the randomisation."""
    features: frozenset[str]
    """Those of `FEATURES` that it has."""
    cite: Callable[[str], str]
    """From `"Cox (1972)"`, the bracket that follows a phrase. The work joins the list of references."""
    _options: Mapping[str, Any]
    _marked: Mapping[str, Mention]
    """The items such as `offset(x)`, by name."""
    _tests: Mapping[Mention, bool]
    """Each with whether it lists its terms."""
    _each_arm: bool
    """Whether the rows are of each arm alone, and not comparisons with control."""
    _settled: bool
    """Whether there are data."""
    _levels: Callable[[str], Sequence[str]] | None = None
    """With data, the labels of the `arms` or the `groups`, in order. It raises where they have none."""
    _listed: Mapping[str, tuple[Mention, ...]] = field(default_factory=dict)
    """The terms of each option that lists some, expanded."""
    _random: tuple[RandomMention, ...] = ()
    _person: Mention | None = None
    _period: Mention | None = None
    """These two say whose each row is, and when, where a person or a cluster has several."""
    _scale: str = "identity"

    def refuse(self, cause: str, cure: str, where: Mention | None = None) -> CausalDSLError:
        """An error to raise from a check. It points at `where`, or else at what is checked."""
        return CausalDSLError(cause, where.span if where else None, cure)


@dataclass(frozen=True)
class Wording:
    """A procedure's part of the written plan. Each field but the first is whole sentences, and may be left out."""

    measure: str = ""
    """The summary measure: a noun phrase without its article."""
    estimand: str | None = None
    estimation: str = ""
    inference: str = ""
    """Where the standard errors come from. Under the bootstrap it is replaced."""
    formula_lead: str = ""
    formula: str = ""
    formula_key: str = ""
    models: str = ""
    """The assumption that the fitted models bring."""
    checks: str = ""
    """The diagnostics that a run reports."""
    failure: str = ""
    """What is done where a model's fit goes wrong."""
    fits: tuple[str, ...] = ()
    """A line on each model, for `explain`."""
