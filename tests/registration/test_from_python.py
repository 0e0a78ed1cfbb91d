"""A plan's whole life from Python, and from R where that is installed."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, confounded

import causaldsl

PLAN = """data "x.csv"
design randomized
main: ate(Y1) ~ adjust(X1) role primary
other: risk_ratio(D) ~ adjust(site)
multiplicity holm(main, other)
scenario hope
    X1 ~ normal(0, 1)
    site, A, D ~ bernoulli(0.5)
    Y1 ~ normal(X1 + A / 2, 1)
"""


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    confounded().to_csv("x.csv", index=False)
    (path := Path("x.cdsl")).write_text(PLAN)
    return path


def test_from_freezing_to_reproducing(plan):
    frozen = causaldsl.freeze("x.cdsl", data=confounded())
    assert (frozen.lock, frozen.digest) == (Path("x.lock"), causaldsl.compile(plan).digest)
    assert causaldsl.verify(plan, digest=frozen.head) and not causaldsl.verify(plan, digest="0" * 64)
    with pytest.raises(causaldsl.CausalDSLError, match="never overwritten"):
        causaldsl.freeze(plan)
    plan.write_text(PLAN.replace("adjust(X1)", "adjust(X1, X2)"))
    assert not (changed := causaldsl.verify(plan)) and "X2" in changed.changes[0]
    amended = causaldsl.amend(plan, "a further covariate", data="x.csv")
    assert amended.head != frozen.head and "not stated" in amended.warnings[-1] and causaldsl.verify(plan)
    Path("r.json").write_text(json.dumps(causaldsl.run(plan).to_dict()))
    again = causaldsl.reproduce("r.json", "x.lock")
    assert again and again.results["main"].registration == "amended" and "reproduced" in repr(again)
    other = causaldsl.reproduce("r.json", "x.lock", confounded(seed=2))
    assert not other and other.differences


def test_a_title_and_labels_change_no_label_in_a_lock(plan):
    causaldsl.freeze(plan)
    plan.write_text('column D (labels = (0: "No", 1: "Yes"))\n' + PLAN.replace("primary", 'primary title "Pain"'))
    causaldsl.amend(plan, "wording", outcomes_seen=True)
    assert [(each.registration, each.title) for each in causaldsl.run(plan)] == [
        ("pre-specified", "Pain"),
        ("pre-specified", None),
    ]


def test_documents_replace_no_file_in_silence(plan):
    results = causaldsl.run(plan)
    assert "Main results" in results.report("r.html").read_text(encoding="utf-8")
    assert causaldsl.sap(plan, "s.html").path.exists() and str(causaldsl.sap(PLAN)).startswith("# Statistical")
    for write in (lambda: results.report("r.html"), lambda: causaldsl.sap(plan, "s.html")):
        with pytest.raises(causaldsl.CausalDSLError, match="force=True"):
            write()
    for name in ("x.csv", "x.cdsl"):
        with pytest.raises(causaldsl.CausalDSLError, match="choose another name"):
            results.report(name, force=True)


def test_the_sample_size_may_come_from_an_earlier_version(plan):
    causaldsl.freeze(plan)
    simulation = causaldsl.simulate(plan, [40, 300], 20, power=0.8)
    Path("power.json").write_text(json.dumps(simulation.to_dict()))
    plan.write_text(PLAN.replace("A / 2", "A / 3").replace("adjust(site)", "adjust()"))
    causaldsl.amend(plan, "a change", outcomes_seen=False)
    text = str(causaldsl.sap(plan, simulation="power.json")).partition("Sample size\n")[2].partition("Sample size\n")
    section, size = (
        (text[2] or text[0]).strip(),
        next(e for e in simulation.to_dict()["sample_sizes"] if e["analysis"] == "main"),
    )
    assert re.match(rf"The primary analysis, main \(.*\), reaches 80% power at {size['n']} participants\.", section)
    assert "the plan as first frozen" in section and "A / 2" in section


def test_every_table_is_a_frame(plan):
    results, frame = causaldsl.run(plan), confounded()
    baseline = results.to_frame("baseline").query("arm == '1'").set_index(["variable", "level"])
    assert baseline.loc["X1", "mean"].item() == pytest.approx(frame.X1[frame.A == 1].mean())
    assert baseline.loc[("site", "east"), "count"] == ((frame.site == "east") & (frame.A == 1)).sum()
    assert results.to_frame("multiplicity").analysis.tolist() == ["main", "other"]
    assert results.to_frame("rows").groupby("analysis").n.sum().tolist() == [400, 400]
    assert len(results.to_frame("arm_estimates")) == 4 and len(results.to_frame("balance"))
    with pytest.raises(causaldsl.CausalDSLError, match="baseline"):
        results.to_frame("baselin")
    text = "design randomized\nhazard_ratio(event(exp(Y1), D == 1)) ~ adjust() looks(events = (200, 400))"
    watched = causaldsl.run(text, frame)
    assert watched.to_frame("follow_up").events.sum() == watched.to_frame("looks").events.item() == frame.D.sum()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("package", ["reticulate", "jsonlite"])
def test_the_page_on_r_runs(package, tmp_path):
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        pytest.skip(f"R lacks {package}")
    page = (ROOT / "docs" / "r.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```r\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (tmp_path / "birth.cdsl").write_text(
        re.findall(r'title="birth.cdsl"\n(.*?)^```', page, re.MULTILINE | re.DOTALL)[0]
    )
    check = (
        "fit <- lm(bwt ~ smoke + age + lwt, MASS::birthwt)\nstopifnot(abs(estimates$estimate[1] - coef(fit)[2]) < 1e-6)"
    )
    code = "\n".join([*(each for each in blocks if package in each), check])
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "RETICULATE_PYTHON": sys.executable}
    (tmp_path / "page.R").write_text(code)
    done = subprocess.run(["Rscript", "page.R"], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
