import json
from dataclasses import replace
from pathlib import Path

import pytest

from causaldsl._cli.main import main
from causaldsl._language.compiler import compile_plan
from causaldsl._plugins.registry import installed
from causaldsl._registration.freezing import new_entry
from causaldsl._registration.lock import lock_text
from causaldsl._registration.standing import standing


class Study:
    """A plan file in a folder of its own, and the commands that act on it."""

    def __init__(self, folder: Path, capsys):
        self.plan, self.lock, self._capsys = folder / "x.cdsl", folder / "x.lock", capsys

    def command(self, name, *arguments):
        return self.call(name, self.plan, *arguments)

    def call(self, *arguments):
        status = main(list(map(str, arguments)))
        self.out, self.err = self._capsys.readouterr()
        return status

    def freeze(self, text, *flags):
        self.plan.write_text(text, encoding="utf-8")
        assert self.command("freeze", *flags) == 0, self.err
        return self.out.split()[-1]

    def freeze_with(self, text, registry, old_format=False):
        """As under another installation. With `old_format`, as release 0.1.0 would."""
        entry = new_entry(compile_plan(text, "x", registry), text, registry)
        if old_format:
            entry = replace(entry, basis=None, software={**entry.software, "causaldsl": "0.1.0"})
        self.plan.write_text(text, encoding="utf-8")
        self.lock.write_text(lock_text([entry]), encoding="utf-8")

    def result(self, *flags):
        assert self.command("run", "--format", "json", *flags) == 0, self.err
        return json.loads(self.out)

    def labels(self, *flags):
        return [each["registration"] for each in self.result(*flags)["analyses"]]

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
