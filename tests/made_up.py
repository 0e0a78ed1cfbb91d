"""A run built by hand, with every kind of row that there is to show."""

from dataclasses import replace

from causaldsl_builtin.diagnostics.finding import Diagnostics
from causaldsl_builtin.diagnostics.records import ArmOverlap, Balance

from causaldsl._base import results as r
from causaldsl._language.compiler import compile_plan
from causaldsl._plugins.registry import installed

TEXT = """\
design randomized
gums: scaled_mean(Y1, Y2) ~ adjust(X1) role primary
birth: risk_ratio(B) ~ adjust(X1) by site
curve: ate(Y1) ~ adjust(X1) along(age)
model: regression(Y1) ~ model(A * X1)
lost: ate(Y2) ~ adjust()
"""


def plan(text=TEXT):
    return compile_plan(text, "plan.cdsl", installed())


def estimate(value, se, **more):
    bounds = {"lower": value - 2 * se, "upper": value + 2 * se, "p_value": 0.0312, "adjusted_p_value": 0.0604}
    joint = {"simultaneous_lower": value - 3 * se, "simultaneous_upper": value + 3 * se}
    return r.Estimate(**{"estimate": value, "se": se, **bounds, **joint, **more})


def diagnostics(poor=False, arm="T", term="X1"):
    return Diagnostics(
        (
            ArmOverlap("C", 100, 91.2, 0.2, 0.9, (0,) * 5 + (10,) * 10 + (0,) * 5),
            ArmOverlap(arm, 90, 70.6, 0.1, 0.8, (0,) * 8 + (9,) * 10 + (0,) * 2),
        ),
        (Balance(term, arm, -0.31, 0.02), Balance("X2", arm, 0.12, -0.04), Balance("X3", arm, None, None)),
        clipped=3,
        poor_overlap=poor,
    )


def result(name="a", estimand="ate", **more):
    rows = r.Accounting(200, {"outside the population": 10}, {"C": 100, "T": 90})
    defaults = {"n": 190, "null": 0.0, "rows": rows}
    return r.AnalysisResult(name, estimand, "aipw", "jackknife", **{**defaults, **more})


def record(*analyses, title="A trial", **more):
    about = r.PlanRecord(title, "d" * 64, 0.05), r.DataRecord("trial.csv", "5" * 64, 200)
    return r.RunRecord(*about, {"causaldsl": "1.0", "numpy": "2.0"}, analyses, **more)


def whole(label="Y2", poor=False, **more):
    """A record for TEXT. `label` stands wherever a user's text can."""
    gums = result(
        "gums",
        "scaled_mean",
        estimates=(estimate(0.4521, 0.0662, outcome="Y1"), estimate(-1.25, 0.11, outcome=label)),
        summaries=(estimate(-0.4, 0.07, name="average"),),
        tests=(
            r.TestResult(12.5, 2, 0.0023, "homogeneity", 189, detail="across outcomes"),
            r.TestResult(-2.5, None, 0.04, "pairwise", 189, contrast=label, estimate=-1.7, unadjusted_p_value=0.013),
        ),
        df=189,
        role="primary",
        registration="amended",
        notes=(f"Mind {label}.",),
        warnings=(f"`{label}` is odd",),
        findings={"diagnostics": diagnostics(poor, label, label)},
        learners=({"nuisance": label, "member": "glm", "weight": 0.75, "risk": 1.234},),
    )
    sites = (
        estimate(0.8, 0.2, outcome="B", group="site=1", n=150),
        r.Estimate("B", label, n=40, undefined=f"no events in {label}"),
    )
    curve = tuple(estimate(age / 50, 0.2, outcome=label, at=float(age)) for age in (30, 40, 50))
    terms = (estimate(2.0, 0.3, outcome="Y1", name="A"), estimate(0.1, 0.2, outcome="Y1", name=label))
    analyses = (
        gums,
        result("birth", "risk_ratio", estimates=sites, null=1.0, scale="log"),
        result("curve", estimates=curve),
        result("model", "regression", estimates=terms, tests=(r.TestResult(7.0, 2, 0.0302, "no_effect"),)),
        replace(result("lost", error=f"`{label}` has one value"), rows=None),
    )
    members = (r.FamilyMember("gums", label, 0.0023, 0.0046, True), r.FamilyMember("lost", "no_effect", None, 1, False))
    amendment = {"time": "2025-02-01", "reason": label, "outcomes_seen": True, "digest": "e" * 64, "changes": [label]}
    lock = r.Registration("plan.lock", "e" * 64, "2025-01-01", (amendment,), (label,), (label,), ("numpy 1 to 2",))
    whole = {"multiplicity": (r.FamilyResult("holm", members),), "registration": lock, "warnings": (f"see {label}",)}
    return record(*analyses, title=f"A trial of {label}", **{**whole, **more})
