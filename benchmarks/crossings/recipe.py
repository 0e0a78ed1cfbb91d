"""A plan and its scenario, as the features build them up."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

AXES = (
    "estimand",
    "groups",
    "covariates",
    "weights",
    "design",
    "shape",
    "outcome",
    "gaps",
    "strategy",
    "estimator",
    "inference",
)
"""A plan has one feature of each, and they write their lines in this order."""


@dataclass(frozen=True)
class Feature:
    axis: str
    name: str
    tags: frozenset[str]
    """Its own name, and the kinds that it belongs to."""
    needs: tuple[frozenset[str], ...]
    """Of each of these sets, the plan must have some tag."""
    bars: frozenset[str]
    """The plan may have none of these tags."""
    build: Callable[[Recipe], object] = field(compare=False)


@dataclass
class Recipe:
    """The latent outcome at visit k is `mean` + `effect` * `dose` * k / 3, plus an error of variance 1."""

    tags: frozenset[str]
    n: int = 40_000
    settings: list[str] = field(default_factory=list)
    missing: dict[str, str] = field(default_factory=dict)
    definitions: list[str] = field(default_factory=list)
    """The lines of the plan that a naive analysis needs too."""
    estimand: str = ""
    """With `{}` for the outcome."""
    outcome: str = "Y"
    covariates: list[str] = field(default_factory=lambda: ["X"])
    grouping: str = ""
    clauses: list[str] = field(default_factory=list)

    lines: list[str] = field(default_factory=lambda: ["X ~ bernoulli(0.5)"])
    last: list[str] = field(default_factory=list)
    """The scenario's lines for what is recorded, once the strategy has had its effect."""
    mean: list[str] = field(default_factory=lambda: ["0.8 * X"])
    effect: list[str] = field(default_factory=lambda: ["0.4"])
    dose: str = "A"
    visits: tuple[str, ...] = ("",)
    """The suffix of each visit's variables."""
    measured: list[str] = field(default_factory=lambda: ["Y"])
    """The variables that someone who is lost lacks."""
    signal: str = "Y{k}"
    """What the record shows of how someone did at visit k."""
    chance: dict[str, str] = field(default_factory=dict)
    """By visit, the chance of leaving before it."""
    lost: dict[str, str] = field(default_factory=dict)
    """By visit, the condition of being lost before it."""
    unasked: set[str] = field(default_factory=set)
    """Lines of the plan and the scenario that are left out to find the truth."""
    known: Callable[[str | None, str | None], float] | None = None
    """The truth by group and arm, for a model's coefficient."""
    recorded: Callable[..., dict] | None = None
    """From the drawn table and its frame, the study's own tables by name. The main one's name is empty."""

    def has(self, *tags: str) -> bool:
        return not self.tags.isdisjoint(tags)

    def draw(self, *lines: str) -> None:
        self.lines += lines

    def each_visit(self, *lines: str, into: list[str] | None = None) -> None:
        """Lines with `{k}` for the visit."""
        (self.lines if into is None else into).extend(line.format(k=k) for k in self.visits for line in lines)

    def latent(self, share: float = 1.0) -> str:
        return f"{' + '.join(self.mean)} + ({' + '.join(self.effect)}) * {self.dose} * {share:.6g}"

    def series(self, name: str) -> str:
        """What the plan calls a variable that is recorded at each visit."""
        if not self.has("wide"):
            return name
        if (line := f"let {name}s = repeated({name})") not in self.definitions:
            self.definitions.append(line)
        return f"{name}s"

    def _hiding(self) -> list[str]:
        lines, gone = [], "false"
        for k in self.visits:
            gone = f"{gone} or {self.lost[k]}" if k in self.lost else gone
            lines += (f"{name}{k} = if({gone}, missing, {name}{k})" for name in self.measured if gone != "false")
        return lines

    def _request(self, covariates: list[str]) -> str:
        outcome = self.outcome + ("[3]" if self.has("visits") else "")
        model = f"model({' + '.join(['A', *covariates])})" if self.has("model") else f"adjust({', '.join(covariates)})"
        return f"{self.estimand.format(outcome)} ~ {model} {self.grouping}"

    def plan(self, for_truth: bool = False) -> str:
        scenario = [*self.lines, *self.last, *self._hiding()]
        missing = [f"missing({', '.join(map(' = '.join, self.missing.items()))})"] if self.missing else []
        lines = [*self.definitions, *self.settings, *missing, " ".join([self._request(self.covariates), *self.clauses])]
        lines += ["scenario crossed", *(f"    {line}" for line in scenario)]
        return "\n".join(line for line in lines if not (for_truth and line.strip() in self.unasked)) + "\n"

    def naive_plan(self) -> str:
        """Complete cases, with no covariates, weights, design or strategy."""
        design = "design randomized" if self.has("regression") else "design observational"
        design = "" if self.has("panel", "longitudinal") else design
        return "\n".join([*self.definitions, design, "missing(outcome = drop)", self._request([])])
