"""What a kind of `design` declares."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

from causaldsl._base.errors import PlanError
from causaldsl._language.choices import DesignChoice
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.options import read_options
from causaldsl._language.syntax import Call, names_in
from causaldsl._model.declarations import Option

if TYPE_CHECKING:
    from causaldsl._base.results import AnalysisResult
    from causaldsl._bind.bound import Bound
    from causaldsl._bind.runtime import Runtime
    from causaldsl._documents.prose import Prose

COLUMN = Option("expression", required=True)


class DesignKind(Setting[DesignChoice]):
    """A kind is a clause, so it may have any stage's hooks: `check` for an analysis, `reshape`, `keep` and
    `check_rows` for the table, `asked` for a simulation. It has `words`, and its own `identification`.
    """

    word, order, topic = "design", 40, "design"
    in_analysis = True

    name: ClassVar[str]
    options: ClassVar[Mapping[str, Option]] = {}
    randomized: ClassVar[bool] = False
    """Chance decided the arms, so the design identifies the effect."""
    person: ClassVar[str | None] = None
    """The option that says whose each row is, where people have several. They are then what is counted, and without
    `cluster` they are the clusters."""
    period: ClassVar[str | None] = None
    """The option that gives each row's period, where the arm may change from one to the next."""
    member: ClassVar[str] = "participant"

    @classmethod
    def of(cls, call: Call, context: Context) -> Self:
        options = read_options(call, cls.options, context.scope)
        for key in (each for each in (cls.person, cls.period) if each and not names_in(options[each])):
            raise PlanError(f"`{key}` names no column", options[key].span, "write the column without quotes")
        return cls(cls.choice(call, options), span=call.span)

    @classmethod
    def choice(cls, call: Call, options: Mapping[str, object]) -> DesignChoice:
        """The options, with what the core needs to know of this kind."""
        return DesignChoice.of(
            call, options, randomized=cls.randomized, person_key=cls.person, period_key=cls.period, member=cls.member
        )

    def asked(self) -> DesignKind:
        return self

    def after(self, result: AnalysisResult, bound: Bound, runtime: Runtime) -> AnalysisResult:
        """The design takes each row for a person, unless the plan says otherwise."""
        from causaldsl_builtin.people.repeats import repeated_identifiers

        return replace(result, warnings=(*result.warnings, *repeated_identifiers(bound)))

    def identification(self, prose: Prose) -> Iterator[str]:
        """The assumptions under which a comparison of arms is an effect of treatment."""
        return iter(())

    def assumptions(self, prose: Prose) -> Iterator[str]:
        clustered = prose.settings.cluster and not prose.settings.people_are_clusters
        if not prose.settings.single_arm:
            yield (
                f"Consistency: a {self.member}'s outcome is the potential outcome under the arm recorded, and does not "
                "depend on the arms of others" + (" outside the cluster." if clustered else ".")
            )
        yield from self.identification(prose)
        sampled = "Clusters" if clustered else f"{self.member.title()}s"
        within = ", within their strata" if prose.settings.survey_strata else ""
        yield f"{sampled} are sampled independently of each other{within}."
