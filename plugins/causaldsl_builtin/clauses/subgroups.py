"""`by V` and `within(name: condition)`: an estimate for each subgroup."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self, cast

from causaldsl._base.errors import PlanError
from causaldsl._language.clause import Grouping
from causaldsl._language.context import Context
from causaldsl._language.differences import list_changes, named_changes
from causaldsl._language.printer import label, quoted, show
from causaldsl._language.syntax import Call, Keyword, Node, Phrase, names_in
from causaldsl._language.terms import Term
from causaldsl._language.wording import joined, named, sentences

if TYPE_CHECKING:
    from causaldsl._bind.sample import Sample
    from causaldsl._documents.prose import Prose
    from causaldsl._model.groups import Group


class By(Grouping[tuple[Node, ...]]):
    word, order, lists, by_level = "by", 200, True, True

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        values = context.scope.values(phrase.items)
        for value in values or phrase.items:
            if not values or not names_in(value):
                raise PlanError(f"`{label(value)}` names no column", value.span, "write the column without quotes")
        return cls(values)

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return list_changes("grouping variable", *(map(show, each.value if each else ()) for each in (old, new)))

    @property
    def variables(self) -> tuple[Node, ...]:
        return self.value

    def terms(self) -> tuple[Term, ...]:
        factors = [Call((each,), "factor", span=each.span) for each in self.value]
        return tuple(term for size in range(len(factors)) for term in itertools.combinations(factors, size + 1))

    def groups(self, sample: Sample) -> tuple[Group, ...]:
        from causaldsl._bind.groups import by_level

        return by_level(sample, self.value)

    def words(self, prose: Prose) -> str:
        return sentences(f"The effect is estimated at each level of {named(self.value)}.", _in_models(prose))


class Within(Grouping[tuple[Keyword, ...]]):
    word, order = "within", 210

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        found: dict[str, Keyword] = {}
        for subgroup in cast(tuple[Keyword, ...], phrase.items):
            if subgroup.key in found:
                raise PlanError(f"two subgroups are named `{subgroup.key}`", subgroup.span, "rename one")
            found[subgroup.key] = replace(subgroup, value=context.scope.value(subgroup.value))
        return cls(tuple(found.values()))

    def text(self) -> str:
        return f"within({', '.join(f'{quoted(each.key)}: {show(each.value)}' for each in self.value)})"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        both = ({each.key: show(each.value) for each in clause.value} if clause else {} for clause in (old, new))
        return named_changes("subgroup", both, lambda key, a, b: [f"subgroup {key} changed from {a} to {b}"])

    @property
    def variables(self) -> tuple[Node, ...]:
        return tuple(each.value for each in self.value)

    def terms(self) -> tuple[Term, ...]:
        return tuple((each,) for each in self.variables)

    def groups(self, sample: Sample) -> tuple[Group, ...]:
        import numpy as np

        from causaldsl._bind.expressions import as_truth
        from causaldsl._model.groups import Group
        from causaldsl._numerics.arrays import inverse_root

        members = np.array([as_truth(sample.column(each), each) == 1 for each in self.variables])
        _, implied = inverse_root(members.astype(float) @ members.T)
        return tuple(Group(each.key, members[j], implied=j in implied) for j, each in enumerate(self.value))

    def words(self, prose: Prose) -> str:
        subgroups = joined(f"{each.key} ({show(each.value)})" for each in self.value)
        noun = "subgroups" if len(self.value) > 1 else "subgroup"
        return sentences(f"The effect is estimated in the {noun} {subgroups}.", _in_models(prose))


def _in_models(prose: Prose) -> str:
    return "The models include the variables that define the groups." if prose.analysis.covariates else ""
