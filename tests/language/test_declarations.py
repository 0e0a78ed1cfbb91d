"""Whatever a feature declares reaches the canonical form and the differences between locks."""

import re
from dataclasses import fields, replace

import pytest
from support import ROOT

import causaldsl
from causaldsl._language.analyses import clause_kinds
from causaldsl._language.canonical import digest
from causaldsl._language.records import Record, Word, parts
from causaldsl._plugins.registry import installed
from causaldsl._registration.changes import compare

# Every clause and every kind of record, once. A new one fails the first test until it is added here.
EVERYTHING = """
plan "A title"
data "d.csv" (sheet = 2)
table labs "labs.csv" (header = 2)
column age (kind = number, labels = (0: "Newborn"))
person id
treatment arm (treated = 1)
design randomized(p = 0.5)
population age > 18
missing(outcome = weight)
describe age
section background "Why."
intercurrent "rescue" (strategy = composite, when = rescued == 1, value = 0, at = 2)
a: scaled_mean(Y1, Y2) ~ adjust(X) by V summarize average test homogeneity role primary note "A note"
    title "A title"
b: ate(Y1) ~ adjust(X) within(young: age < 50) inference bootstrap
c: ate(Y1) ~ adjust(X) from labs along(age) cluster school weights w
d: ate(Y1) ~ adjust(X) using aipw(outcome = tune(gam(knots = (4, 8))))
odds: odds_ratio(Y1) ~ adjust(X) sensitivity e_value
    design observational sensitivity confounding
mixed: ate(Y) ~ adjust(X) using mmrm sensitivity tipping
    visits week (person = id, order = (1, 2))
    missing(outcome = sequential)
bounded: ate(Y1) ~ adjust() missing(outcome = drop) sensitivity attrition
watched: ate(Y1) ~ adjust(X) looks(n = (50, 100))
filled: ate(Y1) ~ adjust(X) missing(outcome = impute) imputation(auxiliary = Z)
multiplicity holm(a, b)
"""
PLAN = causaldsl.compile(EVERYTHING)._compiled
BASES = {"SensitivityKind", "TippingChoice", "ConfoundingChoice", "Multiplicity"}


def subclasses(kind):
    return [each for direct in kind.__subclasses__() for each in (direct, *subclasses(direct))]


def swapped(value, old, new):
    """The value with one object inside it replaced."""
    if value is old:
        return new
    if isinstance(value, tuple):
        return tuple(swapped(each, old, new) for each in value)
    if any(each is old for each in parts(value)):
        return replace(value, **{f.name: swapped(getattr(value, f.name), old, new) for f in fields(value) if f.compare})
    return value


def test_the_plan_has_every_clause_and_record():
    found = list(parts(PLAN))
    assert set(clause_kinds(installed())) <= {getattr(each, "word", None) for each in found}
    assert {each.__name__ for each in set(subclasses(Record)) - set(map(type, found))} == BASES


RECORDS = {type(each): each for each in parts(PLAN) if isinstance(each, Record)}


@pytest.mark.parametrize(
    ("record", "name"),
    [(record, each.name) for record in RECORDS.values() for each in fields(record) if "option" in each.metadata],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_every_option_of_a_record_reaches_the_digest_and_the_differences(record, name):
    changed = swapped(PLAN, record, replace(record, **{name: Word("otherwise")}))
    assert digest(changed) != digest(PLAN)
    assert any("otherwise" in each for each in compare(PLAN, changed).changes)


PLACES = {
    "learner": "ate(Y) ~ adjust(X) using aipw(outcome = {})",
    "estimator": "ate(Y) ~ adjust(X) using {}",
    "test": "design randomized(strata = S)\nate(Y, Z) ~ adjust(X) test {}",
}


@pytest.mark.parametrize("offer", [each for each in installed().offers if each.kind in PLACES], ids=lambda o: o.name)
def test_every_default_that_a_plugin_declares_is_spelled_out(offer):
    declared = offer.value.options or {}
    given = [f"{key} = {each.choices[0] if each.choices else 1}" for key, each in declared.items() if each.required]
    given += {"column": ["X"], "learner": ["gam"], "candidates": ["gam", "glm"]}.get(
        getattr(offer.value, "inputs", ""), []
    )
    given += ["margin = 1"] * (offer.name == "equivalence")
    text = PLACES[offer.kind].format(f"{offer.name}({', '.join(given)})")
    text += " by V" * getattr(offer.value, "compares", False)
    if getattr(offer.value, "_hazards", False) or "" not in getattr(offer.value, "_outcome_types", [""]):
        text = re.sub(r"ate\(.*?\)", "rmst_difference(event(T, D), until = 1)", text)
    canonical = str(
        causaldsl.compile(text.replace("ate(", "win_odds(") if getattr(offer.value, "pairs", None) else text)
    )
    assert [key for key, each in declared.items() if each.default is not None and f"{key} = " not in canonical] == []


def test_the_grammar_knows_each_clause():
    words = set(re.findall(r"[a-z]+", (ROOT / "grammar" / "plan.lark").read_text(encoding="utf-8")))
    assert set(clause_kinds(installed())) <= words


def test_a_variable_named_overlap_does_not_hide_the_population():
    plan = "mean(Y, among = overlap) ~ adjust(X)"
    assert causaldsl.compile(f"let overlap = score > 1\n{plan}") == causaldsl.compile(plan)
