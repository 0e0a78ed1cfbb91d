"""What a newcomer is told. mistakes.txt holds each plan and its message; UPDATE_SNAPSHOTS=1 rewrites the messages."""

import os
from pathlib import Path

import pytest
from support import confounded

import causaldsl
from causaldsl._cli.main import main

SNAPSHOTS = Path(__file__).with_name("mistakes.txt")


def cases():
    blocks = (block.partition("\n") for block in ("\n" + SNAPSHOTS.read_text(encoding="utf-8")).split("\n=== ")[1:])
    return {title: tuple(part.strip("\n") for part in body.partition("\n---\n")[::2]) for title, _, body in blocks}


@pytest.mark.parametrize("title", cases())
def test_message(title, tmp_path, monkeypatch, capsys):
    known = cases()
    monkeypatch.chdir(tmp_path)
    confounded(250).round(3).assign(gaps=lambda f: f.X1.where(f.index % 50 != 7)).to_csv("study.csv", index=False)
    Path("study.cdsl").write_text(known[title][0] + "\n", encoding="utf-8")
    assert main(["check", "study.cdsl", "--data", "study.csv"]) == 2
    message = capsys.readouterr().err.strip("\n")
    if os.environ.get("UPDATE_SNAPSHOTS"):
        known[title] = known[title][0], message
        SNAPSHOTS.write_text(
            "\n".join(f"=== {key}\n{plan}\n---\n{text}\n" for key, (plan, text) in known.items()), encoding="utf-8"
        )
    assert message == known[title][1]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("# " + "x" * 300_000, "longer than"),
        ("let z = " + "(" * 500 + "x" + ")" * 500, "nested more than"),
        ("let z = " + "-" * 5000 + "x", "nested more than"),
        ("let z = " + "x^" * 5000 + "x", "nested more than"),
        ("let z = x1..x999999999", "more than 10,000 names"),
        ("let z = (x1..x300)^3", "5,000 terms"),
        ("let z = " + ", ".join(["*".join(f"x{i}" for i in range(40)), "w"]), "5,000 terms"),
        ("let z = w\nlet w = z + 1", "in terms of itself"),
        ("let z = factor(s)^2", "has no power"),
        ("estimand e(Y) = pair_mean(Y, h = y1 > Y)", "cannot use `Y`"),
        ("let z = a, z", "in terms of itself"),
        ("let z = v900\nlet v0 = x\n" + "\n".join(f"let v{i + 1} = v{i} + 1" for i in range(900)), "written out"),
        (
            "let z = v20\nlet v0 = x\n" + "\n".join(f"let v{i + 1} = v{i} + v{i} + v{i}" for i in range(20)),
            "written out",
        ),
        ("let z = v20\nlet v0 = x\n" + "\n".join(f"let v{i + 1} = v{i}, v{i}, v{i}" for i in range(20)), "written out"),
        ("estimand e(Y) = e(Y) + 1", "in terms of itself"),
        (
            "estimand e0(Y) = ate(Y)\n"
            + "\n".join(f"estimand e{i + 1}(Y) = e{i}(Y) + e{i}(Y) + e{i}(Y)" for i in range(20)),
            "written out",
        ),
        (
            "estimand e0(Y) = ate(Y)\n" + "\n".join(f"estimand e{i + 1}(Y) = e{i}(Y * Y * Y)" for i in range(20)),
            "written out",
        ),
    ],
    ids=lambda each: each[:20],
)
def test_plans_past_the_limits_are_refused(text, reason):
    with pytest.raises(causaldsl.CausalDSLError, match=reason):
        causaldsl.compile(text + ("\nate(Y) ~ adjust(z)" if "^3" not in text else ", w\nate(Y) ~ adjust(z)"))
