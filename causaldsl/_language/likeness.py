"""`name: like(other)`: writing out an analysis that is another one, with changes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from causaldsl._base.errors import PlanError, Problem, choose
from causaldsl._language import limits
from causaldsl._language.clause import Clause, Grouping
from causaldsl._language.printer import name_text
from causaldsl._language.syntax import Name, Phrase, Request

LIKE = "like"


def lineage(name: str, requests: Mapping[str, Request]) -> list[str]:
    """The analysis, the one that it is like, and so on to one that is written in full."""
    names = [name]
    while (request := requests[names[-1]]).estimand.name == LIKE:
        call = request.estimand
        if len(call.items) != 1 or not isinstance(other := call.items[0], Name):
            cure = "write `NAME: like(OTHER)`, and indent the clauses that differ below it"
            raise PlanError("`like` takes the name of one analysis", call.span, cure)
        if request.name is None:
            raise PlanError("this analysis needs a name", call.span, f"write `NAME: like({name_text(other.name)})`")
        if other.name not in requests:
            others = [each for each in requests if each != names[-1]]
            cure = choose(other.name, others) if others else "write one analysis in full first"
            raise PlanError(f"no analysis named `{other.name}`", other.span, cure)
        if other.name in names:
            raise PlanError(f"`{other.name}` is like itself", other.span, "name an analysis that is written in full")
        if len(names) > limits.DEPTH:
            message = f"this is a copy of a copy, more than {limits.DEPTH} deep"
            raise PlanError(message, other.span, "name an analysis that is written in full")
        names.append(other.name)
    return names


def written_out(own: Request, other: Request, kinds: Mapping[str, type[Clause]]) -> Request:
    """`other` with the model and the clauses of `own`. Defaults are settled afterwards, so they follow the changes."""

    def place(phrase: Phrase) -> str:
        kind = kinds[phrase.word]
        return "groups" if issubclass(kind, Grouping) else kind.key_of(phrase)

    changed = {place(each) for each in own.clauses if each.word in kinds}
    passed_on = [each for each in other.clauses if kinds[each.word].inherited]
    return replace(
        own,
        estimand=other.estimand,
        model=own.model or other.model,
        clauses=(*(each for each in passed_on if place(each) not in changed), *own.clauses),
        beneath=(*other.beneath, *(each for each in passed_on if place(each) in changed and kinds[each.word].stacks)),
        like=own.estimand,
    )


def in_its_own_name(problem: Problem, request: Request) -> Problem:
    """A fault of the copy may lie in the text of the original, where it is no fault."""
    if request.like is None or request.name is None or problem.span is None:
        return problem
    if request.span.start <= problem.span.start < request.span.end:
        return problem
    cure = f"write under `{request.name.name}` a clause that fits it" + (f", or {problem.help}" if problem.help else "")
    return Problem(f"in `{request.name.name}`, which takes this over: {problem.message}", problem.span, cure)
