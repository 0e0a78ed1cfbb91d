"""The digest follows meaning: however one plan is spelled it has one digest, and no two plans share one."""

# ruff: noqa: E501

import re
from random import Random

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from causaldsl._base.errors import PlanError
from causaldsl._language.canonical import canonical_text, digest
from causaldsl._language.compiler import compile_plan
from causaldsl._language.layout import laid_out
from causaldsl._plugins.registry import installed
from causaldsl._registration.changes import compare

seeded = settings(max_examples=30, deadline=None, derandomize=True, database=None)

# For each part of a plan, its distinct meanings; for each meaning, ways to spell it.
STATEMENTS = [
    [["", 'data "a.csv"', 'data "../b.xlsx"'], ['data "a.csv" (missing = -9)', "data 'c.csv' (missing = (-9))"]],
    [[""], ['plan "T"', "plan “T”"], ['plan "T" (registry = "R", authors = "A")', 'plan "T" (authors = "A", registry = "R")']],
    [["", "treatment A", "treatment `A`"], ["treatment B"], ['treatment A (treated = "t", control = "c")'], ['treatment A (treated = "c", control = "t")']],
    [["", "design observational"], ["design randomized", "design randomised(scheme = simple)"], ["design randomized(p = 0.5)", "design randomized(p = 1 / 2)"], ["design randomized(strata = s)", "design randomized(scheme = blocks, strata = s)"]],
    [[""], ["population age >= 18", "population (age ≥ 18.0)"], ["population age > 18"]],
    [["", "missing(outcome = error)"], ["missing(outcome = drop)"], ["missing(outcome = weight)"], ["missing(covariate = drop)"]],
    [[""], ["cluster id"], ["weights id"]],
    [["", "alpha 0.05", "alpha 5e-2"], ["alpha 0.050000001"]],
    [["", "seed 0"], ["seed 1"]],
    [[""], ['intercurrent "death" (strategy = composite)'], ['intercurrent "death" (strategy = hypothetical)']],
    [[""], ["multiplicity holm(a, b)", "multiplicity holm(b, a)"], ["multiplicity sequence(a, b)"], ["multiplicity sequence(b, a)"]],
    [["let z = u + 1", "let z = (u + 1)\nlet unused = 3"], ["let z = u + 2"], [""]],
    [["estimand e(Y) = ate(Y) with(null = 0)", "estimand e(Y) = ate(Y) with(scale = identity, null = 0)"], ["estimand e(Y) = att(Y) with(null = 0)"], ["estimand e(Y) = ate(Y) with(null = 1)"]],
    [[""], ["scenario s\n  A ~ bernoulli(0.5)"], ["scenario s\n  A ~ bernoulli(0.4)"]],
]  # fmt: skip
HEAD = [
    [["ate(Y1, Y2)", "ate(Y1..Y2)"], ["ate(Y2, Y1)"], ["scaled_mean(Y1, Y2)", "scaled_mean(Y1, Y2 | control)"], ["scaled_mean(Y1, Y2 | pooled)"], ["quantile_effect(Y1, Y2)", "quantile_effect(Y1, Y2, q = 0.5)"], ["quantile_effect(Y1, Y2, q = 0.9)"]],
    [["adjust(X1, X2)", "adjust(X1 + X2)", "adjust(X1..X2)", "adjust(both)"], ["adjust(X1)"], ["adjust(X1 * X2)"], ["adjust(spline(X1))", "adjust(spline(X1, 4))"], ["adjust(spline(X1, df = 5))"]],
]  # fmt: skip
CLAUSES = [
    [[""], ["by V"], ["within(g: V > 1)", 'within("g": V > 1)'], ["within(h: V > 1)"]],
    [["", "using aipw", "using aipw(outcome = glm(family = auto), folds = 1)"], ["using tmle", "using tmle(submodel = weighted)"], ["using aipw(folds = 2)"], ["using aipw(outcome = forest(trees = 7))", "using aipw(folds = 5, outcome = forest(trees = 7))"], ["using aipw(outcome = forest(trees = 8))"]],
    [[""], ["inference bootstrap", "inference bootstrap(reps = 1000)"], ["inference bootstrap(reps = 999)"]],
    [[""], ["test homogeneity", "test homogeneity(across = auto)"], ["test pairwise", "test pairwise(correction = holm)"], ["test pairwise(correction = bh)"]],
    [[""], ["role primary"], ["role secondary"]],
    [[""], ['note "a, b # c"', "note 'a, b # c'"], ['note "a,  b # c"']],
]  # fmt: skip
PARTS = [*STATEMENTS, *HEAD, *CLAUSES]
meanings = st.tuples(*(st.integers(0, len(part) - 1) for part in PARTS))


def spelled(meaning, random):
    """One of the many texts with this meaning."""
    words = [random.choice(part[choice]) for part, choice in zip(PARTS, meaning, strict=True)]
    statements, (estimand, model), clauses = words[: len(STATEMENTS)], words[-8:-6], words[-6:]
    random.shuffle(clauses)
    gaps = [" ", "   ", "\n\t", "  # after (\n  ", "\n\n  # between\n    "]
    first = f"a{random.choice([':', ' : '])}{estimand}{random.choice(gaps)}~ {model}"
    first += "".join(random.choice(gaps) + clause for clause in clauses if clause)
    statements += ["let both = X1, X2", f"{first}\nb: e(z) ~ adjust()"]
    random.shuffle(statements)
    text = "".join(each + random.choice(["\n", "\n\n\n", ' # it\'s "so"\n', "\n# own line\n"]) for each in statements)
    text = re.sub(r", (?=[XY])", lambda _: random.choice([",", " , ", ", # item\n   "]), text)
    return text.replace("\n", random.choice(["\n", "\r\n", "\r"]))


def compiled(text):
    return compile_plan(text, "x", installed())


@seeded
@given(meanings, st.integers().map(Random))
def test_one_meaning_has_one_digest(meaning, random):
    first, second = (compiled(spelled(meaning, random)) for _ in range(2))
    assert digest(first) == digest(second)
    assert compare(first, second).changes == ()
    assert canonical_text(compiled(canonical_text(first))) == canonical_text(first)


@settings(seeded, max_examples=3)
@given(meanings, st.integers().map(Random))
def test_every_change_of_meaning_changes_the_digest_and_is_described(meaning, random):
    plan = compiled(spelled(meaning, random))
    digests = [digest(plan)]
    for position, part in enumerate(PARTS):
        for choice in set(range(len(part))) - {meaning[position]}:
            other = compiled(spelled((*meaning[:position], choice, *meaning[position + 1 :]), random))
            digests.append(digest(other))
            changes = compare(plan, other).changes
            assert changes and not any(each == "settings changed" or ": changed to" in each for each in changes)
    assert len(set(digests)) == len(digests)


@seeded
@given(meanings, st.integers().map(Random))
def test_layout_is_idempotent_and_keeps_comments_and_digest(meaning, random):
    text = spelled(meaning, random)
    once = laid_out(text, "x")
    assert laid_out(once, "x") == once
    assert digest(compiled(once)) == digest(compiled(text))
    comments = r"# (?:after \(|between|it's \"so\"|own line|item)"
    assert re.findall(comments, once) == re.findall(comments, text)


atoms = st.sampled_from(
    ["u", "v", "`a b`", "`not`", "in", "or", "by", "é", "1", "0.1", "1e-7", "1e20", '"t\\""', "true"]
)
expressions = st.recursive(
    atoms,
    lambda inner: st.one_of(
        st.builds("({}) {} ({})".format, inner, st.sampled_from([*"+-*/^<", "==", "and", "or"]), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from([*"+-*/<", "and", "or"]), inner),
        st.builds(str.format, st.sampled_from(["-({})", "(not ({}))", "log({})", "(({}) not in (1, 2))"]), inner),
        st.builds("(({}) in ({}))".format, inner, inner),
    ),
    max_leaves=8,
)


@settings(seeded, max_examples=80)
@given(expressions)
def test_the_canonical_form_keeps_every_expression(expression):
    """So two plans whose expressions differ cannot share a canonical form."""
    text = f"let z = {expression}\npopulation k > z\nate(Y + ({expression})) ~ adjust(I({expression}) : w)"
    try:
        plan = compiled(text)
    except PlanError:
        assume(False)
    assert compiled(canonical_text(plan)) == plan
    assert compiled(laid_out(text, "x")) == plan
