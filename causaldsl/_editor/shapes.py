"""What a table's names suggest of its shape: its people, visits and times to an event, and ADaM's conventions."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from causaldsl._editor.variables import DraftColumn
from causaldsl._language.printer import number_text
from causaldsl._language.records import value_text

_MOST_VISITS, _MOST_LISTED = 24, 12
_VISIT = re.compile(r"^avisitn$|^a?visit(num)?$|^(week|month|wave|occasion|timepoint)$", re.IGNORECASE)
_TIME = re.compile(r"time|days|months|years|^fu|follow|duration|^t?stop$", re.IGNORECASE)
_START = re.compile(r"^t?start$", re.IGNORECASE)
_STATUS = re.compile(r"status|event|death|died|dead|cause|recur|relapse|progress|fail", re.IGNORECASE)
_CENSORED = re.compile(r"^cnsr$|censor", re.IGNORECASE)
_POPULATION_FLAGS = ("ITTFL", "FASFL", "EFFFL", "SAFFL", "PPROTFL")
_ADAM_OUTCOMES = ("CHG", "AVAL")


@dataclass
class Shape:
    """Each list of lines is a choice, under its own heading."""

    choices: list[list[str]] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    """Analyses, up to their `~`, that suit this shape."""
    of_one_arm: list[str] = field(default_factory=list)
    """The same for times to an event, where no column could be a treatment."""
    used: set[str] = field(default_factory=set)
    """Columns that are neither a treatment nor an outcome by themselves."""
    has_visits: bool = False
    baseline: str = ""


def shape_of(variables: Mapping[str, DraftColumn]) -> Shape:
    shape = Shape()
    by_upper = {name.upper(): each for name, each in variables.items()}
    is_adam = "USUBJID" in by_upper
    person = by_upper.get("USUBJID") or next((each for each in variables.values() if each.names_people), None)
    repeats = person is not None and len(person.levels) < len(person.column.values) - person.gaps
    start = next((each for name, each in variables.items() if _START.search(name) and repeats), None)
    events = list(_events(variables, by_upper, start, shape))
    visit = _visit(variables) if repeats and not events else None
    if is_adam:
        shape.choices += filter(None, [list(_adam_rows(by_upper))])
        shape.baseline = by_upper["BASE"].written if "BASE" in by_upper else ""
    if person and visit:
        order = f"order = {visit.values(visit.levels)}"
        heading = f"# CHOOSE the visits. People have several rows, and {visit.written} seems to tell them apart."
        shape.choices.append([heading, f"# visits {visit.written} (person = {person.written}, {order})"])
        shape.has_visits = True
        shape.used |= {name for name in variables if _VISIT.search(name)}
    elif person and repeats and not (start or "PARAMCD" in by_upper):
        heading = f"# CHOOSE what to make of the several rows that {person.written} can have. This allows for them."
        shape.choices.append([heading, f"# cluster {person.written}"])
    elif person:
        shape.choices.append(["# CHOOSE who is a person, so that none is counted twice.", f"# person {person.written}"])
    for event, horizon in events:
        if start:
            shape.questions.append(f"conditional({event}, family = cox)")
        else:
            shape.questions += [f"rmst_difference({event}, until = {horizon})", f"hazard_ratio({event})"]
            shape.of_one_arm.append(f"survival({event}, at = {horizon})")
    if is_adam and not events:
        shape.questions += (f"ate({by_upper[each].written})" for each in _ADAM_OUTCOMES if each in by_upper)
    return shape


def _visit(variables: Mapping[str, DraftColumn]) -> DraftColumn | None:
    """Numbers have an order. ADaM's analysis visit comes before the visit that was recorded."""
    found = [
        e
        for name, e in variables.items()
        if _VISIT.search(name) and e.column.numeric and e.has_few_levels(_MOST_VISITS)
    ]
    return min(found, key=lambda each: each.name.upper() != "AVISITN", default=None)


def _stem(name: str) -> str:
    return re.sub(r"time|days|status|event|cause|[\W_]", "", name, flags=re.IGNORECASE).casefold()


def _events(
    variables: Mapping[str, DraftColumn], by_upper: Mapping[str, DraftColumn], start: DraftColumn | None, shape: Shape
) -> Iterator[tuple[str, str]]:
    """Each time with the status whose name is likest, and about its median. Any code but the first may be the event."""
    times = [e for name, e in variables.items() if _TIME.search(name) and e.is_duration]
    times += [by_upper["AVAL"]] if {"AVAL", "CNSR"} <= by_upper.keys() else []
    codes = [
        e for name, e in variables.items() if (_STATUS.search(name) or _CENSORED.search(name)) and e.has_few_levels(4)
    ]
    for time in times if codes else ():
        stem = _stem(time.name)
        alike = [each for each in codes if _stem(each.name) == stem or (stem and _stem(each.name).startswith(stem))]
        if not alike and len(codes) > 1:
            alike = [each for each in codes if not _stem(each.name)]
        horizon = number_text(float(f"{np.nanmedian(time.column.values):.2g}") or time.levels[-1])
        for status in (alike or codes * (len(codes) == 1 and len(times) <= 2 and codes[0].column.numeric))[:1]:
            shape.used |= {time.name, status.name, *([start.name] if start else [])}
            levels = status.levels[:1] if _CENSORED.search(status.name) else status.levels[1:]
            for level in levels if status.column.numeric else status.levels:
                condition = f"{status.written} == {status.values([level])}"
                if start:
                    yield f"recurrent({start.written}, {time.written}, {condition})", horizon
                else:
                    yield f"event({time.written}, {condition})", horizon


def _adam_rows(columns: Mapping[str, DraftColumn]) -> Iterator[str]:
    """A population's flag, and in a basic data structure one parameter's analysed and observed records."""

    def is_set(name: str) -> str:
        return f'{columns[name].written} == "Y"'

    def varies(name: str) -> bool:
        return name in columns and len(columns[name].levels) + bool(columns[name].gaps) > 1

    always = [is_set("ANL01FL")] if varies("ANL01FL") else []
    always += [f"is_missing({columns['DTYPE'].written})"] if varies("DTYPE") else []
    always += [f"{columns['AVISITN'].written} > 0"] if "AVISITN" in columns and 0 in columns["AVISITN"].levels else []
    parameters = [""]
    if varies("PARAMCD"):
        own = columns["PARAMCD"]
        parameters = [f"{own.written} == {value_text(own.column.label(e))}" for e in own.levels[:_MOST_LISTED]]
    flags = [is_set(each) for each in _POPULATION_FLAGS if each in columns] or [""]
    options = [(flags[0], each) for each in parameters] + [(each, parameters[0]) for each in flags[1:]]
    if lines := [text for each in options if (text := " and ".join(filter(None, (*each, *always))))]:
        yield "# CHOOSE the rows, by ADaM's flags. A DTYPE marks a record that was derived, and not observed."
        yield from (f"# population {each}" for each in lines)
