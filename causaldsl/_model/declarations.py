"""What a plugin offers, declared as data. Importing this module loads no numerical library."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from causaldsl._base.results import TestResult
    from causaldsl._model.fit import Fit
    from causaldsl._model.outline import Wording
    from causaldsl._model.quantity import Quantity
    from causaldsl._numerics.arrays import Array

Factory = Callable[..., Any]


@dataclass(frozen=True)
class Option:
    """One `key = value` that a plan may give, checked before any data are read.

    A `word` is one of `choices`. An option of kind `terms` reaches a learner as the numbers of its columns in X.
    `minimum` and `maximum` are allowed values unless `exclusive`. With `many`, a list in brackets arrives as a tuple.
    """

    kind: Literal["number", "integer", "flag", "word", "text", "terms", "expression", "any"]
    default: Any = None
    _: KW_ONLY
    choices: tuple[str, ...] = ()
    minimum: float | None = None
    maximum: float | None = None
    exclusive: bool = False
    many: bool = False
    required: bool = False
    _hides_default: bool = field(default=False, compare=False, repr=False)
    """The model has a value of its own, which `default` cannot show. So a plan's `none` is a change."""
    _of_model: bool = False
    """Its terms are some of the analysis's own, and a procedure finds them in its outline."""
    _words: str = ""
    """How the documents say it, with `{}` for its value."""


@dataclass(frozen=True)
class Learner:
    """A nuisance model. Each factory is called with the plan's options and returns an unfitted model.

    `regressor` models have `fit(X, y)` and `predict(X)`. `classifier` models, for 0/1 targets, have `predict_proba(X)`.
    docs/learner-protocols.md gives the protocols of `distribution` and `pairs` models, and of parametric ones.
    """

    regressor: Factory | None = None
    classifier: Factory | None = None
    _: KW_ONLY
    distribution: Factory | None = None
    pairs: Factory | None = None
    options: Mapping[str, Option] | None = None
    """By default, the factories' keyword parameters."""
    weights: bool | None = None
    """Whether `fit` takes `sample_weight`. By default, read from its signature."""
    parametric: bool = False
    """The model needs no cross-fitting, and tells the engine how it depends on each row."""
    multi_output: bool = False
    """The regressor takes y with a column for each outcome, and fits each as it would alone."""
    inputs: Literal["covariates", "nothing", "column", "learners", "learner", "candidates"] = "covariates"
    """`nothing`: X has no columns. `column`: the plan writes `name(x)`, X is that column and nothing is learned.
    `learners`: the plan writes `name(a, b)`, and the factory gets `members`, a dict of label to model factory.
    `learner`: the same with one member. `candidates`: the same, and an option given a list makes a member for each."""
    members: tuple[str, ...] = ("glm", "gam", "forest", "boosting")
    """With `inputs="learners"`, the arguments that the bare name stands for, as a plan would write them."""
    frame: bool = False
    """X is a pandas DataFrame, with the columns' names, factors as categories and gaps left in."""
    validation: float = 0.0
    """The share of each training set that is held out for early stopping, and given to `fit` as `eval_set`."""
    description: str = ""
    """A noun phrase for the written plan: "a random forest"."""
    reference: str = ""
    _hazards: bool = False
    """It models nothing but hazards, and the outcome's type fits it."""
    _constant: bool = False
    """It predicts one value for everyone, so even a pooled model is not given the treatment."""
    _family: Callable[..., str] | None = None
    """For a plain generalised linear model, which the engine may fit itself: its family, from `binary` and options."""

    @property
    def _factories(self) -> list[Factory]:
        return list(filter(None, (self.regressor, self.classifier, self.distribution, self.pairs)))

    @property
    def _has_members(self) -> bool:
        return self.inputs in ("learners", "learner", "candidates")


@dataclass(frozen=True)
class Estimator:
    """A way to estimate the mean of a potential outcome. The engine builds every other primitive on that.

    `mean(task, **options)` returns one Quantity for each of `task.groups`.
    """

    mean: Callable[..., Sequence[Quantity]]
    _: KW_ONLY
    nuisances: tuple[Literal["outcome", "propensity"], ...] = ("outcome", "propensity")
    """An estimator that uses both is taken to be doubly robust, with influence values that need no correction."""
    linear: Callable[[Array, Array], tuple[Array, Array]] | None = None
    """For an estimator of the form sum(a y) + sum(b prediction): (a, b), from each row's share of the group with and
    without the inverse probability weight. It gives whole distributions in one pass, and allows `pairs` learners."""
    options: Mapping[str, Option] = field(default_factory=dict)
    description: str = ""
    reference: str = ""
    _follows_visits: bool = False
    """It stays doubly robust where earlier visits account for dropout."""
    _takes_copies: bool = False
    """`mean` is arithmetic and `task.average` alone, so its arrays may have a row for each of many resamples."""

    @property
    def doubly_robust(self) -> bool:
        """As declared. The engine also watches which nuisances `mean` really uses."""
        return {"outcome", "propensity"} <= set(self.nuisances)


@dataclass(frozen=True)
class Test:
    """A test. `run(estimates, **options)` returns one TestResult or several.

    With `reads="rows"` it is `run(observations, **options)`, once for each outcome.
    """

    __test__ = False

    run: Callable[..., TestResult | Iterable[TestResult]]
    _: KW_ONLY
    options: Mapping[str, Option] = field(default_factory=dict)
    compares: bool = False
    """The test compares estimates with each other, so the analysis must have several."""
    needs_null: bool = False
    """The test needs an estimand that declares its value under no effect."""
    check: Callable[..., object] | None = None
    """`check(null, scale, **options)` runs when the plan is compiled, and raises ValueError to refuse the options."""
    sides: Literal[1, 2] | None = None
    """By default, a test of the estimates is tried on estimates far to either side of the null."""
    reads: Literal["estimates", "rows"] = "estimates"
    allows: tuple[Literal["observational", "clusters", "weights", "arms", "missing", "groups", "entry"], ...] = ()
    """What a test of the rows can allow for, beyond a plain trial of two arms. A plan with anything else is refused."""
    stratified: bool = False
    """A test of the rows takes variables before its options. By default they are the design's strata."""
    description: str = ""
    reference: str = ""
    _check_plan: Callable[..., object] | None = None
    """`(outline, **options)`, before there are data and again with them."""
    _binary: bool = False
    """The outcome must be 0 or 1."""
    _reruns: str = ""
    """The option that says how often it repeats the whole analysis. It is then run once for all the outcomes."""
    _outcome_types: tuple[str, ...] = ("",)
    """Those that a test of the rows can read. The empty name is a plain value."""
    _hypothesis: Callable[..., str] | None = None
    """`(measure, null, scale, **options)`: its hypotheses and options, in sentences."""
    _adjusts: bool = False
    """A test of the rows that uses the analysis's covariates."""
    _margins: Callable[..., tuple[float, ...]] | None = None
    """`(null, scale, **options)`, for one-sided tests of each row: their boundaries, other than no effect."""
    _framework: str = "superiority"
    _checks_model: bool = False
    """It tests an assumption, so its p-value says nothing of the effect."""


@dataclass(frozen=True)
class Primitive:
    """A number that describes a potential outcome, and of which estimands are made.

    `estimate(outcome, group, **options)` returns a Quantity, from a `kit.PotentialOutcome`.
    `truth(values, mass, **options)` is its value where the outcome takes those sorted values with those probabilities.
    """

    estimate: Callable[..., Quantity]
    truth: Callable[..., float]
    _: KW_ONLY
    options: Mapping[str, Option] = field(default_factory=dict)
    needs: tuple[Literal["mean", "second_moment", "distribution", "pairs"], ...] = ("distribution",)
    """What it takes from the outcome model."""
    compares_arms: bool = False
    """It has no arm. `estimate` gets the treated and the control outcome, and `truth` a mass for each."""
    smooth: bool = True
    """False where the jackknife is not valid for it, as for a quantile."""
    check: Callable[..., object] | None = None
    """`check(**options)` runs when the plan is compiled, and raises ValueError to refuse the options."""
    symbol: str = ""
    """Its operator in formulas, with options in braces: "Q({q})" gives Q(0.5)[Y(1)]. By default, its name."""
    legend: str = ""
    """A sentence that explains the symbol."""
    description: str = ""
    reference: str = ""
    _outcome_types: tuple[str, ...] = ("",)
    """Those that it can describe. The empty name is a plain value."""
    _is_mean: bool = False
    _is_probability: bool = False
    _is_positive: bool = False
    _counted: str = "event"
    """What one more participant is or has, in a number needed to treat."""
    _spread: str = ""
    """What to call a divisor that is a difference of two of these."""
    _uses_ranks_only: Callable[..., bool] | None = None
    _limit: Callable[..., tuple[float, str] | None] | None = None
    """Where the data show no variation: its raw value, and the fact. By default, `truth` of a constant outcome."""
    _known: Callable[..., tuple[Any, Any]] | None = None
    """Of a censored risk, given a column and the options: each row's 0, 1 or NaN, and its weight for the censored."""
    _operand: Callable[..., str] | None = None
    """What stands in its symbol's brackets, from a function that marks the outcome with an arm."""


@dataclass(frozen=True)
class Procedure:
    """A way from a study to its estimates. `fit(study, **options)` returns a `kit.Fit`.

    It is called once for each outcome and subgroup. What it does not declare is refused.
    """

    fit: Callable[..., Fit]
    _: KW_ONLY
    options: Mapping[str, Option] = field(default_factory=dict)
    allows: Collection[Literal["observational", "clusters", "weights", "arms", "entry", "recurrent"]] = ()
    """What it can allow for, beyond a plain trial of two arms. `clusters` brings a survey's strata with it, and
    `weights` brings `missing(outcome = weight)`. `entry` and `recurrent` are for a time to event."""
    refuses: Mapping[str, str] = field(default_factory=dict)
    """For any of an outline's `features`, why it cannot be allowed for, and after a semicolon what to do."""
    form: Literal["adjust", "model", "using"] = "adjust"
    """How a plan calls it: `name(Y) ~ adjust(X)`, `name(Y) ~ model(A + X)`, or for a difference in means
    `ate(Y) ~ adjust(X) using name`."""
    null: float | None = 0.0
    """The value under no effect."""
    scale: Literal["identity", "log", "logit"] = "identity"
    """That of its intervals and tests."""
    outcome: Literal["any", "risk", "nonnegative", "ordered", "event"] = "any"
    varies: Callable[..., Mapping[str, Any]] | None = None
    """`varies(**options)` gives any of `null`, `scale`, `outcome`, `description` and `note` that the options settle."""
    check: Callable[..., object] | None = None
    """`check(outline, **options)` raises `outline.refuse(...)`. It runs before there are data, and again with them."""
    truth: Callable[..., Fit] | None = None
    """Like `fit`, and often the same. A simulation's true values are its values in a very large randomised trial."""
    words: Callable[..., Wording] | None = None
    """`words(outline, **options)` gives its sentences for the documents."""
    description: str = ""
    """What is estimated, as a noun phrase without its article."""
    note: str = ""
    """How to read a result. It is printed under the table."""
    reference: str = ""
    _noun: str = ""
    """For messages: "a regression"."""
    _named: tuple[str, str] | None = None
    """What the results call its estimator, and its usual inference."""
    _method: Callable[..., str] | None = None
    """`(result, covariates, **options)`: one line on how, for the head of a table."""
    _check_data: Callable[..., object] | None = None
    """`(study, **options)`, for each outcome, before anything is fitted. In a cure, `{event}` becomes a condition."""
    _markers: Mapping[str, Literal["numbers", "levels", "random"]] = field(default_factory=dict)
    """The items of its model that have no coefficient. Random effects are under `|`."""
    _correlation: str = ""
    """The option that, where it is given, says how a person's or a cluster's rows are correlated."""
    _periods: bool = False
    """It can be used where the arm changes between periods."""
    _takes_logs: bool = False
    """Beside a difference in means, it estimates a ratio of geometric means."""
    _tests: Mapping[str, Test] = field(default_factory=dict)
    """The tests that it makes itself, of which the first is the default. Its values are then a model's coefficients,
    and not effects."""
    _section: str = ""
    """The part of the written plan, and of the report, that has its analyses apart from the rest."""
    _describes_arms: bool = False
    """It has something to say of a study with one arm, though no estimate."""
    _within_strata: bool = False
    """It compares the arms within the design's strata, and its covariates only add precision."""
    _models_visits: bool = False
    """Its study's outcomes are all the visits of one, with their gaps."""
    _models_missing: str = ""
    """It is given outcomes with gaps, and accounts for them by this as well as by the arm and the covariates."""
    _formula: Literal["", "named", "default"] = ""
    """It is the procedure of formulas, or one that is built on that. Those have hooks in place of `fit`."""


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
