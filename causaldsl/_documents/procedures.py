"""A declared procedure's sentences: its own, with what it leaves out filled in, and what the plan adds to it."""

from __future__ import annotations

from dataclasses import replace

from causaldsl._documents.bibliography import Citations
from causaldsl._language.outlines import outline_of
from causaldsl._language.plan import Analysis, Settings
from causaldsl._language.symbols import in_symbols
from causaldsl._language.wording import joined, named, options_words, sentences
from causaldsl._model.outline import Wording

_WEIGHTED = (
    "If any outcome is missing, those who have it are weighted by the inverse of their chance of having it, from a "
    "logistic regression on the covariates in each arm. Standard errors are then robust, and allow for that regression."
)


def declared_wording(analysis: Analysis, settings: Settings, citations: Citations, level: str) -> Wording:
    procedure, outline = analysis.procedure, outline_of(analysis, settings, cite=citations.cite)
    declared, features = procedure.declared, outline.features
    own = declared.words(outline, **analysis.options) if declared.words else Wording()
    measure = own.measure or analysis.estimand.description or f"quantity {analysis.estimand.name}"
    estimation = own.estimation
    if not estimation:
        source = citations.cite(declared.reference, options_words(analysis.options.items(), declared.options))
        covariates = joined(each.words for each in outline.covariates if not each.is_treatment)
        estimation = sentences(
            f"Estimation is by the procedure {procedure.name}{source}, "
            + (f"adjusting for {covariates}." if covariates else "without adjustment."),
            "groups" in features and "It is run in each group apart.",
        )
    is_grouped = ("clusters" in features and "people" not in features) or analysis.random_effects
    units = "clusters" if is_grouped and "people" not in features else "participants"
    summed = f", summed over {units}" if "clusters" in features else ""
    inference = own.inference or f"Standard errors come from the procedure's influence values{summed}."
    if reps := analysis.inference.reps:
        inference = f"Standard errors come from {reps:,} bootstrap resamples of {units}."
    if not own.formula and analysis.estimand.formula is not None:
        formula, key = in_symbols(analysis)
        own = replace(own, formula_lead="In potential outcomes, the estimand is:", formula=formula, formula_key=key)
    return replace(
        own,
        measure=measure,
        estimand=f"For {named(analysis.outcomes)}, the estimand is the {measure}."
        if own.estimand is None
        else own.estimand,
        estimation=sentences(estimation, "missing" in features and procedure.weights_for_missing and _WEIGHTED),
        inference=sentences(inference, "survey" in features and "They allow for the survey's strata.", level),
    )
