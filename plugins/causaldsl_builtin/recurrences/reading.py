"""Each person's spells at risk and events: from intervals, from a table of events, or from a scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from causaldsl._base.errors import DataError, counted
from causaldsl._bind.expressions import Evaluator, as_numbers
from causaldsl._bind.names import Headers
from causaldsl._data.table import Column
from causaldsl._language.printer import label, show
from causaldsl._language.syntax import Compound, Node, names_in
from causaldsl._numerics.arrays import Array
from causaldsl_builtin.outcomes.moments import moment_of, refuse_rows
from causaldsl_builtin.people.aggregates import EventRows
from causaldsl_builtin.people.rows import ChosenRows
from causaldsl_builtin.recurrences.process import EventProcess
from causaldsl_builtin.survival.follow_up import FROM_THE_START, Histories, histories_of

_CORRECT = "correct it, or leave that person out with `population`"


def _column(end: Array, ended: Array, histories: Histories, process: EventProcess | None = None) -> Column:
    return Column(end, parts=((ended == 1).astype(np.int8), cast(Array, histories)), source=process)


def from_intervals(nodes: Sequence[Node], terminal: Node | None, people: Evaluator) -> Column:
    """Someone with a blank in any of their intervals has a missing outcome."""
    rows, owner = people, np.arange(people.rows)
    if people.table and people.table.gathered:
        table, owner = people.table.gathered
        headers, needed = Headers(table), np.broadcast_to(people.needed, people.rows)[owner]
        rows = Evaluator(headers.column, table.rows, table.place, needed, people.in_binary, people.mended, table=table)
        nodes, terminal = [headers.resolve(each) for each in nodes], terminal and headers.resolve(terminal)
    begins, ends, condition = nodes
    start, stop = rows.numbers(begins), rows.numbers(ends)
    died = np.zeros(rows.rows) if terminal is None else rows.truth(terminal)
    refuse_rows(rows, start < 0, f"the start `{label(begins)}` is negative", begins, _CORRECT)
    if people.table and people.table.drawn:
        return _drawn(_process(condition, terminal, rows), start, stop, died, people)
    refuse_rows(rows, stop < start, "the interval ends before it starts", ends, _CORRECT)
    event = rows.truth(condition)
    faulty = np.isnan(start + stop + event + died) | (stop < start) | (start < 0)
    missing = np.bincount(owner, faulty, people.rows) > 0
    order = np.lexsort((stop, start, owner))
    order = order[~missing[owner[order]]]
    owner, start, stop, event, died = owner[order], start[order], stop[order], event[order] == 1, died[order] == 1
    follows, earlier = np.diff(owner, prepend=-1) == 0, np.roll(stop, 1)

    def refuse(bad: Array, other: Array, fault: str, where: Node, cure: str) -> None:
        """`fault` has a place for a faulty row, and one for the `other` that shows it to be so."""
        if count := int((bad := bad & np.broadcast_to(rows.needed, rows.rows)[order]).sum()):
            first = np.flatnonzero(bad)[order[bad].argmin()]
            places = (f"{start[j]:.10g} to {stop[j]:.10g} ({rows.place(int(order[j]))})" for j in (first, other[first]))
            more = f"; the same holds in {counted(count - 1, 'more row')}" if count > 1 else ""
            raise DataError(fault.format(*places) + more, where.span, cure)

    place, last = np.arange(len(order)), np.full(people.rows, -1)
    cure = "each starts where the one before it stops, or later; check for repeated rows, and for gap times"
    refuse(follows & (start < earlier), place - 1, "the interval {} overlaps the same person's {}", begins, cure)
    last[owner[died][::-1]] = place[died][::-1]
    fault, cure = "the interval {} follows the terminal event that ends {}", "mark only the person's last interval"
    refuse((last[owner] >= 0) & (stop > stop[last[owner]]), last[owner], fault, terminal or ends, cure)
    opens = ~follows | (start > earlier)
    spell, closes = np.cumsum(opens) - 1, np.roll(opens, -1)
    spell_start, spell_stop = np.where(start[opens] == 0, FROM_THE_START, start[opens]), stop[closes]
    lasts = spell_stop > spell_start
    fault = "the interval {} has an event, but neither it nor one just before it has any time at risk"
    refuse((event | died) & ~lasts[spell], place, fault, condition, "let it start earlier")
    end = np.full(people.rows, np.nan)
    end[owner] = stop
    event &= lasts[spell]
    spells = owner[opens][lasts], spell_start[lasts], spell_stop[lasts]
    return _column(end, last >= 0, Histories(people.rows, *spells, owner[event], stop[event]))


def from_events(node: Node, follow_up: Node, terminal: Node | None, people: Evaluator) -> Column:
    """Everyone is at risk from 0 to the end of their follow-up. An event with no time makes the outcome missing."""
    assert isinstance(node, EventRows)
    end, died = people.numbers(follow_up), np.zeros(people.rows) if terminal is None else people.truth(terminal)
    refuse_rows(people, end < 0, f"the follow-up `{label(follow_up)}` is negative", follow_up, _CORRECT)
    if process := EventProcess.of(counts := people.column(node)):
        return _drawn(process, np.zeros(people.rows), end, died, people)
    source, when = cast(ChosenRows, counts.source), node.reads[0]
    table, code = source.ledger.headers.table, source.owner
    if people.table and people.table.gathered:
        code = code[people.table.copied_from]
    row, wanted = np.full(len(source.people.texts) + 1, -1), np.flatnonzero(np.broadcast_to(people.needed, people.rows))
    row[code[wanted]] = wanted
    fault = f"the events of {table.name} need one row for each person, but `{source.people.header}` repeats"
    cure = "keep one row for each person with `population`"
    refuse_rows(people, (row[code] != np.arange(people.rows)) & (code >= 0), fault, node, cure)
    owner = row[source.person]
    used = source.ledger.kept & (owner >= 0)
    time = as_numbers(source.column(when), when) if table.rows else np.zeros(0)
    rows = replace(people, place=lambda each: f"{table.place(each)} of {table.name}", needed=used)
    leave_out = "correct it, or leave such events out in the condition of `recurrent`, as with `{}`".format
    refuse_rows(rows, time < 0, f"the time `{label(when)}` is negative", when, leave_out(f"{show(when)} >= 0"))
    fault = f"the event at `{label(when)}` follows the end of follow-up, `{label(follow_up)}`,"
    refuse_rows(rows, time > end[owner], fault, when, leave_out(f"{show(when)} <= {show(follow_up)}"))
    untimed = np.bincount(owner[used], np.isnan(time[used]), people.rows) > 0
    end = np.where(untimed | np.isnan(died), np.nan, end)
    kept = np.flatnonzero(used & (time >= 0) & (time <= end[owner]))
    kept, known = kept[np.lexsort((time[kept], owner[kept]))], np.flatnonzero(end >= 0)
    spells = known, np.full(len(known), FROM_THE_START), end[known]
    return _column(end, died, Histories(people.rows, *spells, owner[kept], time[kept]))


def _process(condition: Node, terminal: Node | None, evaluate: Evaluator) -> EventProcess:
    """The variable that the condition reads stands for the events that meet it."""
    drawn = {name: own for name in names_in(condition) if (own := EventProcess.of(evaluate.column(name)))}
    if len(drawn) != 1:
        name = show(next(iter(names_in(condition)), condition))
        cure = f"draw them all as the one variable that the condition reads: `{name} ~ poisson_process(rate = 0.5)`"
        raise DataError("a scenario has a row for each person, and none for each event", condition.span, cure)
    if terminal and drawn.keys() & set(names_in(terminal)):
        message = (
            f"in a scenario `{label(next(iter(drawn)))}` stands for the recurrences, and cannot mark their end too"
        )
        raise DataError(message, terminal.span, "give `terminal` a column of its own")
    return next(iter(drawn.values()))


def _drawn(process: EventProcess, start: Array, stop: Array, died: Array, people: Evaluator) -> Column:
    """A true value needs no events. Someone who does not last until their start is never at risk."""
    end, start = np.where(np.isnan(start + died + process.rate), np.nan, stop), np.where(start, start, FROM_THE_START)
    at_risk = (end > start) & people.needed
    seen = np.flatnonzero(at_risk)
    histories = Histories(people.rows, seen, start[seen], end[seen], *process.events(start, np.where(at_risk, end, 0)))
    return _column(end, np.where(people.needed & ~at_risk, 0, died), histories, process)


def cut_short(node: Compound, evaluate: Evaluator) -> Column:
    """Follow-up that an intercurrent event censors, or ends as a terminal event does. An event at that time counts."""
    outcome, when, at, becomes = node.items
    before, (had, moment) = evaluate(outcome), moment_of(when, at, evaluate)
    histories, time, cause = histories_of(before), before.values, before.parts[0]
    assert histories is not None
    first = had & ((moment < time) | ((moment == time) & (cause == 0)))
    end = np.where(first, moment, time)
    histories = histories.until(end)
    ended = np.where(first, evaluate.numbers(becomes) > 0, cause)
    # In a gap they are not at risk of the terminal event either, so their follow-up has ended with the spell before.
    last = np.full(len(end), np.nan)
    last[histories.spell_of] = histories.stop
    ended = np.where(evaluate.needed & (last != end), 0, ended)
    return _column(np.where(last < end, last, end), ended, histories, cast(EventProcess | None, before.source))
