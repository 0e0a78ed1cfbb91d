"""For `make site`: the README is the home page, and files outside docs/ that a page links to are copied in."""

from __future__ import annotations

import logging
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
_OUTSIDE = re.compile(r"\]\(\.\./((?:plugins|specs|editors|benchmarks)/[^)#]+)\)")
_INLINE_CODE = re.compile(r"<code>[^<]*</code>")


def on_config(config: Any) -> None:
    """`--quiet` drops warnings before `strict` counts them, which would let a broken link pass."""
    logger = logging.getLogger("mkdocs")
    logger.setLevel(min(logger.getEffectiveLevel(), logging.WARNING))


def on_files(files: Any, config: Any) -> Any:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    pages = (each.read_text(encoding="utf-8") for each in (ROOT / "docs").glob("*.md"))
    for path in sorted({path for page in pages for path in _OUTSIDE.findall(page)}):
        files.append(File.generated(config, f"source/{path}.txt", abs_src_path=str(ROOT / path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](source/\1.txt)", markdown.replace("](../README.md", "](index.md"))


def on_page_content(html: str, **_: Any) -> str:
    """GitHub needs a bar escaped in a table's code, and Python-Markdown would show the backslash."""
    return _INLINE_CODE.sub(lambda code: code[0].replace("\\|", "|"), html)
