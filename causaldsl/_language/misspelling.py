"""Telling a misspelt estimand from another estimand. `atc` is one letter from `att`, and asks another question."""

from __future__ import annotations

import re
from collections.abc import Mapping

from causaldsl._base.errors import Advice, advice, listing

_WORDS = re.compile(r"[^\W\d_]+|\d+")
_OWN_MEANING = ("quartile", "quintile")
"""Statistical terms that are a slip away from another."""


def choose_estimand(name: str, known: Mapping[str, object]) -> Advice:
    """A "did you mean" where the name can only be a slip of the hand for one estimand, and otherwise all of them."""
    meant = [each for each in known if _is_misspelling(name, each)]
    rivals = [each for each in known if each not in meant and _one_letter_apart(name, each)]
    if len(meant) == 1 and not rivals:
        return advice(f"did you mean `{meant[0]}`?", known, (name, meant[0]))
    return advice(f"define it with `estimand`, or choose from {listing(known, most=len(known))}", known)


def _is_misspelling(written: str, name: str) -> bool:
    """The same words, whatever their case and joints, with a slip in at most one."""
    typed, words = _WORDS.findall(written.casefold()), _WORDS.findall(name.casefold())
    if "".join(typed) == "".join(words):
        return True
    if len(typed) != len(words):
        return False
    differing = [(a, b) for a, b in zip(typed, words, strict=True) if a != b]
    return len(differing) == 1 and _is_slip(*differing[0])


def _is_slip(typed: str, word: str) -> bool:
    """A short word may be an abbreviation, in which every letter counts."""
    if typed[0] != word[0] or word.isdigit() or typed in _OWN_MEANING:
        return False
    places = range(1, len(word))
    if typed in (word[:at] + word[at + 1 : at + 2] + word[at] + word[at + 2 :] for at in places):
        return True
    if len(word) < 4:
        return False
    if typed == f"{word}s" or typed in (word[:at] + word[at + 1 :] for at in places):
        return True
    return len(word) > 4 and _one_letter_apart(typed, word)


def _one_letter_apart(a: str, b: str) -> bool:
    """By a letter added, left out or changed."""
    at = next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), min(len(a), len(b)))
    return a[at + 1 :] in (b[at:], b[at + 1 :]) or a[at:] == b[at + 1 :]
