"""Plugins as a stranger installs them."""

import os
import subprocess
import sys

from support import confounded


def installed(folder, packages):
    """The command, with these packages installed."""
    for name, code in packages.items():
        (folder / f"plugin_{name}.py").write_text(code)
        (details := folder / f"{name}-1.2.dist-info").mkdir()
        (details / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.2\n")
        (details / "entry_points.txt").write_text(f"[causaldsl]\n{name} = plugin_{name}\n")
    confounded().to_csv(folder / "study.csv", index=False)

    def command(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(folder)}
        done = subprocess.run(
            [sys.executable, "-m", "causaldsl", *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return command
