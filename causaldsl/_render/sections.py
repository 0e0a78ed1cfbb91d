"""What a run says, in order: the one account that the terminal, notebooks and the report lay out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from causaldsl._errors import counted
from causaldsl._language.canonical import estimand_text
from causaldsl._language.plan import Analysis, CompiledPlan
from causaldsl._render import tables
from causaldsl._render.blocks import Block, Paragraph, Section
from causaldsl._render.numbers import degrees_text
from causaldsl._results import Accounting, AnalysisResult, Diagnostics, Registration, RunRecord

BLIND = Paragraph("the treatment was shuffled, so these estimates mean nothing.", "BLIND RUN", style="alert")
POOR_OVERLAP = Paragraph(
    "some rows have almost no chance of one arm, so the estimates and intervals may be far off.",
    "POOR OVERLAP",
    style="alert",
)
_LEARNER_ROLES = ("outcome", "propensity", "missingness")


def run_blocks(record: RunRecord, plan: CompiledPlan) -> list[Block]:
    """The whole run, without figures."""
    blocks: list[Block] = [Paragraph(record.plan.title)] if record.plan.title else []
    for result, analysis in zip(record.analyses, plan.analyses, strict=True):
        body = [
            *alerts(record, result),
            *opening(result, analysis),
            *([Paragraph(accounting_text(result.rows), "Rows")] if result.rows else []),
            *findings(result, analysis, record.plan.alpha),
            *([Paragraph(diagnostics_text(result.diagnostics), "Overlap")] if result.diagnostics else []),
            *balance(result.diagnostics),
            *([tables.learners_table(result)] if result.learners else []),
        ]
        blocks.append(Section(result.name, tuple(body), tags(result)))
    blocks += multiplicity(record)
    if record.registration:
        blocks.append(registration(record.registration))
    return blocks


def alerts(record: RunRecord, result: AnalysisResult) -> list[Paragraph]:
    """What has to travel with an analysis's numbers wherever they go."""
    poor = result.diagnostics is not None and result.diagnostics.poor_overlap
    return [BLIND] * record.blind + [POOR_OVERLAP] * poor


def tags(result: AnalysisResult) -> tuple[str, ...]:
    return tuple(filter(None, (result.role, result.registration, result.error and "failed")))


def description(analysis: Analysis) -> str:
    """What is estimated, in words."""
    estimand = analysis.estimand
    if analysis.is_regression:
        return f"coefficients of a {dict(estimand.options)['family']} working model"
    return estimand.description or estimand.name


def opening(result: AnalysisResult, analysis: Analysis) -> list[Block]:
    return [
        Paragraph(f"{estimand_text(analysis)}, the {description(analysis)}", "Estimand"),
        Paragraph(_method(result, analysis), "Method"),
    ]


def _method(result: AnalysisResult, analysis: Analysis) -> str:
    if analysis.estimator is None:
        parts = [f"regression with {dict(analysis.estimand.options)['covariance']} sandwich standard errors"]
    else:
        estimator, reps = analysis.estimator, analysis.inference["reps"]
        models = [f"{role} {estimator[role].name}" for role in _LEARNER_ROLES if estimator[role]]
        models += [counted(estimator[key], key[:-1]) for key in ("folds", "repeats") if (estimator[key] or 1) > 1]
        adjusted = analysis.covariates or any(estimator[role] and estimator[role].arguments for role in _LEARNER_ROLES)
        parts = [
            f"{estimator.name} ({', '.join(models)})" if models and adjusted else f"{estimator.name}, unadjusted",
            f"{analysis.inference.name} inference" + (f" with {counted(reps, 'resample')}" if reps else ""),
        ]
    if result.df is not None:
        parts.append(f"t with {degrees_text(result.df)} df")
    if result.scale != "identity":
        parts.append(f"intervals and tests on the {result.scale} scale")
    return "; ".join(parts)


def accounting_text(rows: Accounting) -> str:
    def each(counts: Mapping[str, int]) -> str:
        return ", ".join(f"{name}: {count:,}" for name, count in counts.items() if count)

    parts = [f"{rows.read:,} read"]
    if any(rows.excluded.values()):
        parts.append(f"{sum(rows.excluded.values()):,} excluded ({each(rows.excluded)})")
    clusters = f" in {counted(rows.clusters, 'cluster')}" if rows.clusters else ""
    parts.append(f"{sum(rows.analysed.values()):,} analysed ({each(rows.analysed)}){clusters}")
    if any(rows.missing_outcomes.values()):
        parts.append(f"missing outcomes weighted for ({each(rows.missing_outcomes)})")
    return "; ".join(parts)


def findings(result: AnalysisResult, analysis: Analysis, alpha: float) -> Iterator[Block]:
    """The error or the tables, and how to read them."""
    if result.error:
        yield Paragraph(result.error, "FAILED", style="alert")
    if result.estimates:
        yield tables.estimates_table(result.estimates, result, analysis, alpha)
    if result.summaries:
        yield tables.estimates_table(result.summaries, result, analysis, alpha, "Summary")
    if result.tests:
        yield tables.tests_table(result, alpha)
    for note in dict.fromkeys(filter(None, (*result.notes, analysis.note))):
        yield Paragraph(note, "Note")


def diagnostics_text(diagnostics: Diagnostics) -> str:
    arms = diagnostics.arms
    ranges = ", ".join(f"{arm.min_propensity:.3f} to {arm.max_propensity:.3f} ({arm.arm})" for arm in arms[1:])
    sizes = ", ".join(f"{arm.effective_n:,.0f} of {arm.n:,} ({arm.arm})" for arm in arms)
    return f"propensity {ranges}; {counted(diagnostics.clipped, 'row')} clipped; effective n {sizes}"


def balance(diagnostics: Diagnostics | None) -> list[Paragraph]:
    """The largest standardised differences."""
    parts = []
    for when in ("before", "after"):
        sizes = [(getattr(each, when), each.term) for each in (diagnostics.balance if diagnostics else ())]
        known = [(abs(size), term) for size, term in sizes if size is not None]
        if known:
            size, term = max(known)
            parts.append(f"{size:.2f} {when} weighting ({term})")
    return [Paragraph(f"largest standardised difference {', '.join(parts)}", "Balance")] if parts else []


def multiplicity(record: RunRecord) -> list[Section]:
    families = [tables.family_table(family, record.plan.alpha) for family in record.multiplicity]
    return [Section("Multiplicity", (*[BLIND] * record.blind, *families))] if families else []


def registration(status: Registration) -> Section:
    blocks = [
        Paragraph(f"{status.lock}, which records that it was frozen at {status.frozen}", "Lock"),
        Paragraph(status.digest, "Registered digest", style="code"),
        *(_amendment(number, each) for number, each in enumerate(status.amendments, 1)),
    ]
    if status.changes:
        blocks.append(Paragraph("no amendment records these.", "CHANGED SINCE REGISTRATION", status.changes, "alert"))
    else:
        blocks.append(
            Paragraph(f"the plan that ran is the one {'last amended' if status.amendments else 'frozen'}", "Status")
        )
    if status.omitted:
        blocks.append(Paragraph(", ".join(status.omitted), "Registered but not run", style="warning"))
    if status.software_changes:
        blocks.append(Paragraph("", "Software changed", status.software_changes, "warning"))
    return Section("Registration", tuple(blocks))


def _amendment(number: int, amendment: Mapping[str, Any]) -> Paragraph:
    seen = {True: "after outcomes were seen", False: "before outcomes were seen"}.get(
        amendment["outcomes_seen"], "not known whether outcomes were seen"
    )
    return Paragraph(
        amendment["reason"], f"Amendment {number} ({amendment['time']}, {seen})", tuple(amendment["changes"])
    )
