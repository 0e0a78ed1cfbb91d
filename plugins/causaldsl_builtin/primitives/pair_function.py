"""What can be told of the function of a pair from its text."""

from __future__ import annotations

from causaldsl._language.syntax import Chain, Name, Node, is_call


def uses_ranks_only(h: Node) -> bool:
    """Whether h depends on y1 and y0 only through which is larger."""
    pair = {Name("y1"), Name("y0")}
    inner = h.children[0] if is_call(h, "sign") else h
    if isinstance(inner, Chain) and len(inner.items) == 2 and set(inner.items) == pair:
        return inner.operators[0] in (("-",) if inner is not h else ("<", "<=", ">", ">=", "==", "!="))
    return not isinstance(h, Name) and all(map(uses_ranks_only, h.children))
