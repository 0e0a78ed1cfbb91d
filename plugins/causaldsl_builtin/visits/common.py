"""`mmrm(common = ...)`: the terms that have one effect for all visits."""

from __future__ import annotations

from causaldsl.kit import Mention, Outline


def is_common(term: Mention, outline: Outline) -> bool:
    return any(set(term.parts) == set(each.parts) for each in outline._listed.get("common", ()))
