"""`section` and `describe`: what the documents say and show. No analysis rests on either."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Self

from causaldsl._base.errors import PlanError, Problem, suggest
from causaldsl._language.choices import SECTIONS, Passage
from causaldsl._language.clause import Setting
from causaldsl._language.context import Context
from causaldsl._language.differences import list_changes
from causaldsl._language.options import title_of
from causaldsl._language.printer import label, name_text, show, show_list
from causaldsl._language.records import Terms
from causaldsl._language.syntax import Phrase, names_in
from causaldsl._language.terms import expand

_FENCE = '"""'
_BREAK = re.compile(r"\n\s*\n|\n(?=[^\S\n]*[-*•] )")
_BULLET = re.compile(r"^[*•] ")


class WrittenSection(Setting[Passage]):
    word, order, for_documents = "section", 190, True
    twice = "put both texts in one, with a blank line between them"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self:
        name, text = label(phrase.items[0]), title_of(phrase)
        paragraphs = tuple(_BULLET.sub("- ", " ".join(each.split())) for each in _BREAK.split(text) if each.strip())
        if not paragraphs:
            raise PlanError(f"the section `{name}` is empty", phrase.span, "write its text, or remove it")
        if _FENCE in text:
            raise PlanError("a section cannot hold three quotes in a row", phrase.items[1].span, "remove one")
        if name not in SECTIONS and (close := suggest(name, SECTIONS)):
            message = f"`{name}` is not one of the written plan's sections, so it goes after them"
            context.scope.warnings.append(Problem(message, phrase.items[0].span, close))
        return cls(Passage(name, paragraphs))

    @classmethod
    def key_of(cls, phrase: Phrase) -> str:
        return f"section {name_text(label(phrase.items[0]))}"

    @property
    def key(self) -> str:
        return f"section {name_text(self.value.name)}"

    def text(self) -> str:
        body = "\n\n".join(f"    {each}" for each in self.value.paragraphs)
        return f"{self.key} {_FENCE}\n{body}\n    {_FENCE}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        if either := new or old:
            yield f"{either.key} {'reworded' if old and new else 'added' if new else 'removed'}"

    def substance(self, later: Self | None) -> None:
        return None


class Describe(Setting[Terms]):
    word, order, for_documents = "describe", 180, True
    twice = "list all the variables in one"

    @classmethod
    def read(cls, phrase: Phrase, context: Context) -> Self | None:
        items = tuple(dict.fromkeys(context.scope.terms(phrase.items)))
        expand(items)
        for item in (each for each in items if not names_in(each)):
            raise PlanError(f"`{show(item)}` names no column", item.span, "write the column without quotes")
        return cls(Terms(items)) if items else None

    def text(self) -> str:
        return f"describe {show_list(self.value.items)}"

    @classmethod
    def changes(cls, old: Self | None, new: Self | None) -> Iterator[str]:
        return list_changes("described variable", *(map(show, each.value.items if each else ()) for each in (old, new)))

    def substance(self, later: Self | None) -> None:
        return None
