"""Compiling the statements that hold for every analysis."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._base.errors import Collector, PlanError
from causaldsl._language.analyses import clause_kinds
from causaldsl._language.clause import offering
from causaldsl._language.context import Context
from causaldsl._language.hooks import JoinsSettings
from causaldsl._language.plan import Settings
from causaldsl._language.syntax import Phrase


def compile_settings(phrases: list[Phrase], context: Context, collector: Collector) -> Settings:
    """The settings. One that is wrong is reported, and stands at its default so that checking can go on."""
    settings = Settings()
    for kind in (each for each in clause_kinds(context.registry).values() if each.in_plan):
        so_far = replace(context, settings=settings, written={each.word: each for each in phrases})
        seen: dict[str, Phrase] = {}
        for phrase in (each for each in phrases if each.word == kind.word):
            with collector.step():
                if (earlier := seen.setdefault(kind.key_of(phrase), phrase)) is not phrase:
                    message = f"`{kind.key_of(phrase)}` is already set on line {earlier.span.line}"
                    raise PlanError(message, phrase.span, kind.twice)
                if clause := kind.read(phrase, so_far):
                    own = offering([clause], JoinsSettings)
                    settings = own[0].added_to(settings) if own else settings.having(clause)
        if not any(each.word == kind.word for each in settings.clauses) and (clause := kind.default(so_far)):
            settings = settings.having(clause)
    return settings
