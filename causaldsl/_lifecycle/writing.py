"""Writing the statistical analysis plan."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

from causaldsl._base.errors import CausalDSLError, choose
from causaldsl._base.files import check_outputs, write_file
from causaldsl._documents.sap import render_sap
from causaldsl._lifecycle.accounts import WrittenPlan
from causaldsl._lifecycle.locks import File, compiled, path_of
from causaldsl._plugins.registry import installed
from causaldsl._registration.lock import lock_path
from causaldsl._registration.standing import standing
from causaldsl._render.blocks import Block
from causaldsl._sources import files_of

_SAP_FORMATS = {".md": "markdown", ".markdown": "markdown", ".txt": "markdown", ".html": "html", ".htm": "html",
                ".docx": "docx"}  # fmt: skip


def sap(
    plan: File,
    out: File | None = None,
    *,
    format: Literal["markdown", "html", "docx"] | None = None,
    simulation: File | None = None,
    force: bool = False,
) -> WrittenPlan:
    """The written plan, from a plan's file or its text. The format is that of `out`'s ending, or else Markdown.

    `simulation` is the JSON of a simulation of any version in the lock, from which the sample size is written.
    """
    is_text = isinstance(plan, str) and ("\n" in plan or not plan.endswith((".cdsl", ".lock")))
    path = None if is_text else path_of(plan)
    target, simulated = (None if each is None else path_of(each, "document") for each in (out, simulation))
    form, whole = _sap_format(format, target), compiled(path or str(plan))[1]
    check_outputs([target], force, [simulated, path, path and lock_path(path), *files_of(whole, path).values()])
    state = standing(whole, path, installed(), locked=False) if path else None
    running, registry, sample_size = (
        state.plan if state else whole,
        state.registry if state else installed(),
        list[Block](),
    )
    if simulated:
        from causaldsl._simulate.sample_size import sample_size_blocks

        sample_size = sample_size_blocks(simulated, [running, whole], state)
    content = render_sap(running, state, registry, form, sample_size)
    if target:
        write_file(target, content)
    lines = (f"wrote {target}",) if target else tuple(str(content).splitlines())
    return WrittenPlan(
        content=content, path=target, _lines=lines, _doubts=(*whole.warnings, *(state.warnings if state else ()))
    )


def _sap_format(asked: str | None, out: Path | None) -> str:
    if asked and asked not in _SAP_FORMATS.values():
        raise CausalDSLError(f"no format named `{asked}`", help=choose(asked, set(_SAP_FORMATS.values())))
    implied = _SAP_FORMATS.get(out.suffix.lower()) if out else None
    if out and not (asked or implied):
        raise CausalDSLError(f"cannot tell the format of {out}", help="end its name in .md, .html or .docx")
    if asked and implied and asked != implied:
        raise CausalDSLError(f"{out} is not a name for {asked}", help="change the name, or leave out --format")
    if asked == "docx" and out is None:
        raise CausalDSLError("a Word document needs a file", help="add --out sap.docx")
    return asked or implied or "markdown"
