"""`causaldsl init`, and the reading of a header alone."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import SHARED, confounded, needs_shared

from causaldsl._cli.main import main
from causaldsl._data.header import read_header
from causaldsl._data.read import read_table

TABLES = sorted(each for each in (SHARED / "data").rglob("*.*"))
OPTIONS = {"datasets.xls": ["--options", 'sheet = "mtcars"']}
# No plan could pass on these: one is damaged, and the others have at most one column with two values.
NO_STUDY = {
    "cut_short.xpt": "cut short",
    **dict.fromkeys(("base.ods", "chart_sheet.xlsb", "missing.sas7bdat"), "no two columns"),
}
NOT_BUILT = {
    "blank_flag.csv": "a blank in a flag is still missing",
}


def marked(table):
    reason = NOT_BUILT.get(table.name)
    return pytest.param(table, marks=pytest.mark.xfail(reason=reason, strict=True)) if reason else table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def choose(path):
    """Uncomment the first line offered under each CHOOSE."""
    blocks = path.read_text(encoding="utf-8").split("\n\n")
    chosen = (
        re.sub(r"(?m)^# (?=[a-z])", "", each, count=1) if each.startswith("# CHOOSE") else each for each in blocks
    )
    path.write_text("\n\n".join(chosen), encoding="utf-8")


def test_a_date_is_listed_as_one_and_is_offered_for_nothing():
    confounded(120).assign(batch=["2020-01-01", "2020-02-01"] * 60).to_csv("study.csv", index=False)
    assert main(["init", "study.csv"]) == 0
    lines = Path("study.cdsl").read_text(encoding="utf-8").splitlines()
    assert [line.split() for line in lines if "batch" in line] == [["#", "batch", "date,", "2", "values"]]


def test_the_draft_runs_once_its_choices_are_made_and_not_before():
    frame = confounded(120).rename(columns={"Y1": "Änderung (kg)", "X1": "a`b", "X2": "true"})
    frame["A"] = np.where(frame.A == 1, 'drug "B"', "Placebo")
    frame.loc[:5, "Y2"] = np.nan
    frame["site"] += "\nalpha 0.4"
    frame.to_csv("study.csv", index=False)
    Path("plans").mkdir()
    assert main(["init", "study.csv", "--out", "plans/p.cdsl"]) == 0
    assert main(["check", "plans/p.cdsl"]) == 2
    choose(path := Path("plans/p.cdsl"))
    assert [line for line in path.read_text(encoding="utf-8").splitlines() if line and line[0] != "#"][1:] == [
        'data "../study.csv"',
        'treatment A (treated = "drug \\"B\\"", control = "Placebo")',
        "design observational",
        "missing(outcome = drop, covariate = drop, treatment = drop)",
        "primary: ate(Y2) ~ adjust() role primary",
    ]
    assert main(["run", str(path)]) == 0


def test_the_draft_does_not_depend_on_how_the_columns_go_together(capsys):
    frame, rng, drafts = confounded(), np.random.default_rng(0), []
    for table in (frame, pd.DataFrame({name: rng.permutation(frame[name].to_numpy()) for name in frame})):
        table.to_csv("study.csv", index=False)
        assert main(["init", "study.csv", "--out", "-"]) == 0
        drafts.append(capsys.readouterr().out)
    assert drafts[0] == drafts[1]


@pytest.mark.parametrize("name", ["study.cdsl", "study.lock"])
def test_nothing_is_overwritten(name, capsys):
    confounded(30).to_csv("study.csv", index=False)
    Path(name).write_text("mine")
    assert main(["init", "study.csv"]) == main(["init", "study.csv", "--out", "study.csv"]) == 2
    assert name in capsys.readouterr().err
    assert Path(name).read_text() == "mine" and len(list(Path().iterdir())) == 2


@needs_shared
@pytest.mark.parametrize("table", [marked(each) for each in TABLES], ids=lambda each: each.name)
def test_every_reference_table(table, capsys):
    status = main(["init", str(table), "--out", "p.cdsl", *OPTIONS.get(table.name, [])])
    if table.name in NO_STUDY:
        assert status == 2 and NO_STUDY[table.name] in capsys.readouterr().err and not Path("p.cdsl").exists()
        return
    assert status == 0
    choose(Path("p.cdsl"))
    assert main(["check", "p.cdsl"]) == 0


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("t.csv", lambda frame, path: frame.to_csv(path, index=False, sep=";", lineterminator="\r")),
        ("t.csv", lambda frame, path: frame.assign(site="a\nb\nc").to_csv(path, index=False)),
        *(("t.txt", lambda frame, path, e=e: frame.to_csv(path, index=False, sep="\t", encoding=e)) for e in ("utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("t.csv.gz", lambda frame, path: frame.to_csv(path, index=False)),
        ("t.parquet", lambda frame, path: frame.to_parquet(path)),
        ("t.dta", lambda frame, path: frame.to_stata(path, write_index=False, version=118)),
        ("t.xlsx", lambda frame, path: frame.to_excel(path, index=False)),
    ],
)  # fmt: skip
def test_the_header_alone_gives_the_tables_names(name, write):
    write(frame := confounded(100).rename(columns={"X1": "âge"}), name)
    assert read_header(Path(name), {}, lambda name: False) == read_table(name, {}).names == tuple(frame)


def shaped(kind):
    frame = confounded(120)[["A", "X1", "D", "Y1"]].assign(id=np.arange(120) // 3, k=np.arange(120) % 3 + 1)
    frame["A"], frame["days"] = frame.id % 2, np.exp(frame.X1).round(2)
    adam = {"USUBJID": "S" + frame.id.astype(str), "TRTP": np.where(frame.A, "Drug", "Placebo"), "ITTFL": "Y"}
    return {
        "event": frame[["A"]].assign(id=np.arange(120), death_time=frame.days, recur=1 - frame.D, death=frame.D),
        "visits": frame[["id", "A", "Y1"]].assign(week=frame.k * 4),
        "recurrent": frame[["id", "A"]].assign(
            tstart=frame.k * 30 - 30, tstop=frame.k * 30 - frame.days, status=frame.D
        ),
        "adtte": pd.DataFrame(adam).assign(
            PARAMCD=frame.k.map({1: "OS", 2: "PFS", 3: "TTP"}), AVAL=frame.days, CNSR=frame.D
        ),
        "bds": pd.DataFrame(adam).assign(AVISITN=frame.k, BASE=frame.id % 7, CHG=frame.Y1, ANL01FL=["Y"] * 119 + [""]),
    }[kind]


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("event", ["person id", "rmst_difference(event(death_time, death == 1), until = "]),
        ("visits", ["visits week (person = id, order = (4, 8, 12))", "outcome = sequential", "ate(Y1)"]),
        ("recurrent", ["person id", "recurrent(tstart, tstop, status == 1), family = cox) ~ model(A)"]),
        ("adtte", ['ITTFL == "Y" and PARAMCD == "OS"', "event(AVAL, CNSR == 0)", 'treatment TRTP (treated = "Drug"']),
        ("bds", ['ANL01FL == "Y"', "visits AVISITN (person = USUBJID", "ate(CHG) ~ adjust(BASE)"]),
    ],
)
def test_the_draft_sees_the_table_s_shape(kind, lines):
    shaped(kind).to_csv("study.csv", index=False)
    assert main(["init", "study.csv"]) == 0
    choose(path := Path("study.cdsl"))
    chosen = "\n".join(line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#"))
    assert [each for each in lines if each not in chosen] == []
    assert main(["run", str(path)]) == 0
