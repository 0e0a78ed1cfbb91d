from pathlib import Path

import pytest

from causaldsl._cli.main import main
from causaldsl._language.compiler import compile_plan
from causaldsl._plugins.registry import installed
from causaldsl._registration.standing import standing


class Study:
    """A plan file in a folder of its own, and the commands that act on it."""

    def __init__(self, folder: Path, capsys):
        self.plan, self.lock, self._capsys = folder / "x.cdsl", folder / "x.lock", capsys

    def command(self, name, *arguments):
        status = main([name, str(self.plan), *map(str, arguments)])
        self.out, self.err = self._capsys.readouterr()
        return status

    def freeze(self, text):
        self.plan.write_text(text, encoding="utf-8")
        assert self.command("freeze") == 0, self.err
        return self.out.split()[-1]

    def edit(self, old, new):
        text = self.plan.read_text(encoding="utf-8")
        assert old in text
        self.plan.write_text(text.replace(old, new), encoding="utf-8")

    def amend(self, old, new, *flags):
        self.edit(old, new)
        assert self.command("amend", "--reason", "a reason", *flags) == 0, self.err
        return self.out.split()[-1]

    def standing(self, registry=None, locked=False):
        registry = registry or installed()
        plan = compile_plan(self.plan.read_text(encoding="utf-8"), "x.cdsl", registry)
        return standing(plan, self.plan, registry, locked)


@pytest.fixture
def study(tmp_path, capsys):
    return Study(tmp_path, capsys)
