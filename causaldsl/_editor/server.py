"""The Language Server Protocol over standard input and output. This module only translates."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, cast

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from causaldsl._base.errors import CausalDSLError
from causaldsl._editor.completion import candidates, word_range
from causaldsl._editor.diagnosis import Diagnosis, findings
from causaldsl._editor.document import OpenPlan
from causaldsl._editor.hover import definition, described, hover, plain_text
from causaldsl._editor.positions import Buffer
from causaldsl._language.layout import laid_out
from causaldsl._plugins.registry import installed
from causaldsl._version import VERSION

_PAUSE = 0.1
"""Seconds without typing before a plan is checked."""
_POLL = 1.0
"""Seconds between looks at the files that the open plans rest on."""
_ITEMS = {
    "keyword": types.CompletionItemKind.Keyword,
    "option": types.CompletionItemKind.Property,
    "value": types.CompletionItemKind.EnumMember,
    "column": types.CompletionItemKind.Field,
    "draw": types.CompletionItemKind.Variable,
    "let": types.CompletionItemKind.Variable,
}


class View:
    """One version of one file, in the protocol's terms."""

    def __init__(self, uri: str, raw: str, encoding: str = "utf-16") -> None:
        path = to_fs_path(uri) if uri.startswith("file:") else None
        self.buffer = Buffer(raw, encoding)
        self.document = OpenPlan(self.buffer.text, Path(path) if path else None, installed())
        self.findings: list[Diagnosis] = []
        self.seen: object = None
        """The state of its files when it was last checked."""

    def offset(self, position: types.Position) -> int:
        return self.buffer.offset(position.line, position.character)

    def range(self, start: int, end: int) -> types.Range:
        return types.Range(*(types.Position(*self.buffer.position(each)) for each in (start, end)))

    def diagnostics(self) -> list[types.Diagnostic]:
        self.seen, self.findings = self.document.state_of_files(), findings(self.document)
        return list(map(self.diagnostic, self.findings))

    def diagnostic(self, finding: Diagnosis) -> types.Diagnostic:
        severity = types.DiagnosticSeverity[finding.severity.capitalize()]
        place = self.range(finding.start, finding.end)
        return types.Diagnostic(place, finding.message, severity, code=finding.code, source="causaldsl")


class PlanServer(LanguageServer):
    def __init__(self) -> None:
        super().__init__("causaldsl", VERSION, types.TextDocumentSyncKind.Full)
        self.views: dict[str, View] = {}

    def load(self, uri: str) -> View:
        encoding = self.workspace.position_encoding or "utf-16"
        raw = self.workspace.get_text_document(uri).source
        self.views[uri] = View(uri, raw, getattr(encoding, "value", encoding))
        return self.views[uri]

    def view(self, identifier: types.TextDocumentIdentifier) -> View:
        return self.views.get(identifier.uri) or View(identifier.uri, "")

    def formats(self, *path: str) -> Sequence[types.MarkupKind]:
        """Those that the client lists under this capability."""
        found = self.client_capabilities.text_document
        for name in path:
            found = getattr(found, name, None)
        return cast(Sequence[types.MarkupKind], found or ())

    def publish(self, uri: str) -> None:
        version = self.workspace.get_text_document(uri).version
        self.text_document_publish_diagnostics(
            types.PublishDiagnosticsParams(uri, self.views[uri].diagnostics(), version)
        )


server = PlanServer()


def serve(incoming: BinaryIO, outgoing: BinaryIO) -> None:
    server.start_io(incoming, outgoing)


@server.feature(types.INITIALIZED)
def _initialized(params: types.InitializedParams) -> None:
    _watch()


def _watch() -> None:
    """Many editors report no changes to other files, and none to those outside its folders. So the server looks."""
    asyncio.get_running_loop().call_later(_POLL, _watch)
    for uri, view in list(server.views.items()):
        if view.seen is not None and view.seen != view.document.state_of_files():
            server.load(uri)
            server.publish(uri)


@server.feature(types.TEXT_DOCUMENT_DID_OPEN)
def _opened(params: types.DidOpenTextDocumentParams) -> None:
    server.load(params.text_document.uri)
    server.publish(params.text_document.uri)


@server.feature(types.TEXT_DOCUMENT_DID_CHANGE)
def _changed(params: types.DidChangeTextDocumentParams) -> None:
    uri = params.text_document.uri
    view = server.load(uri)

    def check() -> None:
        if server.views.get(uri) is view:
            server.publish(uri)

    asyncio.get_running_loop().call_later(_PAUSE, check)


def _refresh() -> None:
    """A lock or a table may have changed."""
    for uri in list(server.views):
        server.load(uri)
        server.publish(uri)


@server.feature(types.TEXT_DOCUMENT_DID_SAVE)
def _saved(params: types.DidSaveTextDocumentParams) -> None:
    _refresh()


@server.feature(types.WORKSPACE_DID_CHANGE_WATCHED_FILES)
def _files_changed(params: types.DidChangeWatchedFilesParams) -> None:
    _refresh()


@server.feature(types.TEXT_DOCUMENT_DID_CLOSE)
def _closed(params: types.DidCloseTextDocumentParams) -> None:
    server.views.pop(params.text_document.uri, None)
    server.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


@server.feature(types.TEXT_DOCUMENT_CODE_ACTION, types.CodeActionOptions([types.CodeActionKind.QuickFix]))
def _quick_fixes(params: types.CodeActionParams) -> list[types.CodeAction]:
    view = server.view(params.text_document)
    start, end = view.offset(params.range.start), view.offset(params.range.end)
    actions = []
    for finding in view.findings or findings(view.document):
        if (repair := finding.repair) and finding.start <= end and start <= finding.end:
            edit = types.TextEdit(view.range(repair.start, repair.end), repair.text)
            action = types.CodeAction(
                f"Change to {repair.text}",
                types.CodeActionKind.QuickFix,
                [view.diagnostic(finding)],
                edit=types.WorkspaceEdit({params.text_document.uri: [edit]}),
            )
            actions.append(action)
    return actions


@server.feature(types.TEXT_DOCUMENT_COMPLETION, types.CompletionOptions(trigger_characters=["(", "`"]))
def _complete(params: types.CompletionParams) -> list[types.CompletionItem]:
    view = server.view(params.text_document)
    offset = view.offset(params.position)
    if (word := word_range(view.buffer.text, offset)) is None:
        return []
    place, text = view.range(*word), view.buffer.text
    has_value, in_backticks = text[word[1] :].lstrip(" ").startswith("="), text.startswith("`", word[0], offset)
    formats = server.formats("completion", "completion_item", "documentation_format")
    return [
        types.CompletionItem(
            each.name,
            kind=_ITEMS.get(each.kind, types.CompletionItemKind.Function),
            detail=each.kind,
            documentation=_marked(about, formats) if (about := described(each, view.document)) else None,
            sort_text=f"{number:05}",
            filter_text=f"`{each.name}`" if in_backticks else each.name,
            text_edit=types.TextEdit(
                place, f"{each.written} = " if each.kind == "option" and not has_value else each.written
            ),
        )
        for number, each in enumerate(candidates(view.document, *word))
    ]


@server.feature(types.TEXT_DOCUMENT_HOVER)
def _hover(params: types.HoverParams) -> types.Hover | None:
    view = server.view(params.text_document)
    if (found := hover(view.document, view.offset(params.position))) is None:
        return None
    return types.Hover(
        _marked(found[1], server.formats("hover", "content_format")), view.range(found[0].start, found[0].end)
    )


@server.feature(types.TEXT_DOCUMENT_DEFINITION)
def _definition(params: types.DefinitionParams) -> types.Location | None:
    view = server.view(params.text_document)
    if (found := definition(view.document, view.offset(params.position))) is None:
        return None
    return types.Location(params.text_document.uri, view.range(found.lexeme.start, found.lexeme.end))


@server.feature(types.TEXT_DOCUMENT_FORMATTING)
def _format(params: types.DocumentFormattingParams) -> list[types.TextEdit]:
    view = server.view(params.text_document)
    try:
        text = laid_out(view.buffer.text, "the plan").replace("\n", view.buffer.line_end)
    except CausalDSLError:  # The diagnostics say why.
        return []
    whole = types.Range(types.Position(0, 0), view.range(0, len(view.buffer.text)).end)
    return [] if text == view.buffer.raw else [types.TextEdit(whole, text)]


def _marked(text: str, formats: Sequence[types.MarkupKind]) -> types.MarkupContent:
    """In the client's first choice. One that names none can show only plain text."""
    if formats and formats[0] == types.MarkupKind.Markdown:
        return types.MarkupContent(types.MarkupKind.Markdown, text)
    return types.MarkupContent(types.MarkupKind.PlainText, plain_text(text))
