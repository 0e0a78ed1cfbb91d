"""What a clause or a setting declares: how it is read, its text, and how two versions differ.

Anything else is a hook: a small protocol in the `hooks.py` of the stage that calls it. A clause opts into one by
having its methods, and no stage knows a clause by name.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, Self, TypeVar

from causaldsl._base.errors import Span
from causaldsl._language.differences import value_changes
from causaldsl._language.records import value_text
from causaldsl._language.syntax import Node, Phrase

Value = TypeVar("Value")
_Hook = TypeVar("_Hook")


@dataclass(frozen=True)
class Clause(Generic[Value]):
    """A word of the language with its value.

    The value holds all that the clause means, as records, expressions, tuples and plain values. Its text, its columns
    and its differences from another version are derived from that. A subclass overrides only what it needs.
    """

    value: Value
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)

    word: ClassVar[str]
    order: ClassVar[int]
    """Its place in the canonical form, and in compiling."""
    in_plan: ClassVar[bool] = False
    in_analysis: ClassVar[bool] = True
    """Where it may stand."""
    in_estimand: ClassVar[bool] = False
    """It is part of the question asked, and not of the method that answers it."""
    for_documents: ClassVar[bool] = False
    """Only the documents read it, so its columns are not among those that an analysis needs."""
    reads_estimand: ClassVar[bool] = False
    """It cannot be compiled where the estimand is at fault."""
    lists: ClassVar[bool] = False
    """Its value is a list in which a name may be a family of columns."""
    accumulates: ClassVar[bool] = False
    """Written twice, it is one clause with the items of both."""
    twice: ClassVar[str] = "keep one"
    """Otherwise, the cure where it is written twice."""
    repeats_columns: ClassVar[bool] = False
    """Under it, a column may stand for one outcome at several visits."""
    inherited: ClassVar[bool] = True
    """`like` takes it over."""
    follows_analysis: ClassVar[bool] = False
    """Though a setting, it has a `default` under each analysis, since what it needs depends on that."""
    stacks: ClassVar[bool] = False
    """Under an analysis it is read against the setting that would otherwise hold, even the one that `like` brings."""
    parameters: ClassVar[tuple[str, ...]] = ()
    """Those of a scenario that it reads in a simulation."""
    topic: ClassVar[str | None] = "more"
    """Where its words go: `design`, `visits`, `treatment`, `population`, `variables`, `groups`, `missing`, `events`,
    `tests`, `sensitivity` or `more`."""

    @classmethod
    def read(cls, phrase: Phrase, context: Any) -> Self | None:
        """`context` is a `context.Context`, which holds clauses and so cannot be named here."""
        raise NotImplementedError

    @classmethod
    def default(cls, context: Any) -> Self | None:
        """What stands where the plan says nothing."""
        return None

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        """The `key` that the phrase will have. A plan or an analysis has one clause of each key."""
        return cls.word

    @property
    def key(self) -> str:
        return self.word

    def holding(self, value: Value) -> Self:
        return replace(self, value=value)

    def over(self, default: Self) -> Self:
        """What holds where this stands under an analysis, and `default` in the plan."""
        return self

    def text(self) -> str:
        items = self.value if isinstance(self.value, tuple) else (self.value,)
        return f"{self.word} {', '.join(map(value_text, items))}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterable[str]:
        """How two versions differ, in a statistician's words."""
        return value_changes(cls.word, old and old.value, new and new.value)

    def substance(self, later: Self | None) -> Self | None:
        """This without its wording, which no registration rests on. `later` is the version that it is compared with."""
        return self

    def authored(self) -> Any:
        """What no change of a default can alter. See `_registration/frozen.py`."""
        return self.value


class Setting(Clause[Value]):
    """A clause that stands alone, and holds for every analysis. With `in_analysis`, one may also have its own."""

    in_plan, in_analysis = True, False
    topic: ClassVar[str | None] = None


class Grouping(Clause[Value]):
    """A clause that gives an estimate for each of several groups. An analysis has at most one."""

    in_estimand = True
    topic = "groups"
    by_level: ClassVar[bool] = False
    """The groups are the levels that the data show: they hold each row once, and stand in the order of labels."""
    needs_model: ClassVar[bool] = False
    """Even with no covariates, a group has no crude comparison of its own."""

    @property
    def variables(self) -> tuple[Node, ...]:
        raise NotImplementedError

    @property
    def scales_within(self) -> bool:
        """Whether a scaled estimand divides by the group's own spread, and not by everyone's."""
        return True


def offering(parts: Iterable[object], hook: type[_Hook]) -> list[_Hook]:
    """Those of the parts that have the protocol's methods."""
    return [each for each in parts if _offers(type(each), hook)]  # type: ignore[misc, arg-type]


@functools.cache
def _offers(kind: type, hook: type) -> bool:
    return all(hasattr(kind, name) for name in vars(hook) if not name.startswith("_"))
