"""An editor's side of the protocol: a real `causaldsl lsp`, spoken to over its standard input and output."""

import json
import os
import queue
import re
import subprocess
import sys
import threading

import pytest

PLUGIN = """
import causaldsl
print("a plugin that talks while it loads")

class Hedge:
    def __init__(self, depth=3): ...

@causaldsl.hookimpl
def causaldsl_learners():
    return {"hedge": causaldsl.Learner(Hedge, description="a hedge of shrubs")}

@causaldsl.hookimpl
def causaldsl_estimands():
    return {"doubled": "estimand doubled(Y) = 2 * ate(Y)"}
"""


class Editor:
    """It holds one file at a time. In a text, `¦` is the cursor. Columns count UTF-16 units."""

    def __init__(self, process):
        self.process, self.messages, self.count = process, queue.Queue(), 0
        self.uri = self.text = self.cursor = None
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self):
        while header := self.process.stdout.readline():
            if not (length := re.fullmatch(rb"Content-Length: (\d+)\r\n", header)):
                break
            while self.process.stdout.readline().strip():
                pass
            self.messages.put(json.loads(self.process.stdout.read(int(length[1]))))
        self.messages.put({"broken": header})

    def tell(self, method, params=None, **more):
        body = json.dumps({"jsonrpc": "2.0", "method": method, "params": params, **more}, ensure_ascii=False).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def _wait(self, wanted):
        while not wanted(message := self.messages.get(timeout=120)):
            assert "broken" not in message and message.get("method") != "window/showMessage", message
        assert "error" not in message, message
        return message

    def ask(self, method, params=None):
        self.count += 1
        self.tell(method, params, id=self.count)
        return self._wait(lambda message: message.get("id") == self.count)["result"]

    def about(self, method, **params):
        return self.ask(f"textDocument/{method}", {"textDocument": {"uri": self.uri}, **params})

    def here(self, method):
        return self.about(method, position=self.cursor)

    def _hold(self, text):
        self.count += 1
        self.text, lines = text.replace("¦", ""), re.split(r"\r\n|\r|\n", text.partition("¦")[0])
        self.cursor = {"line": len(lines) - 1, "character": len(lines[-1].encode("utf-16-le")) // 2}
        self.version = self.count
        return {"uri": self.uri, "version": self.version}

    def diagnostics(self):
        return self._wait(lambda message: message.get("params", {}).get("version") == self.version)["params"][
            "diagnostics"
        ]

    def open(self, path, text):
        if self.uri:
            self.tell("textDocument/didClose", {"textDocument": {"uri": self.uri}})
        self.uri = path if isinstance(path, str) else path.as_uri()
        document = {**self._hold(text), "languageId": "cdsl", "text": self.text}
        self.tell("textDocument/didOpen", {"textDocument": document})
        return self.diagnostics()

    def type(self, text):
        self.tell("textDocument/didChange", {"textDocument": self._hold(text), "contentChanges": [{"text": self.text}]})

    def _offset(self, position):
        lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n|$)", self.text)
        start = lines[position["line"]].encode("utf-16-le")[: 2 * position["character"]].decode("utf-16-le")
        return sum(map(len, lines[: position["line"]])) + len(start)

    def under(self, thing):
        return self.text[self._offset(thing["range"]["start"]) : self._offset(thing["range"]["end"])]

    def edited(self, edit):
        start, end = (self._offset(edit["range"][side]) for side in ("start", "end"))
        return self.text[:start] + edit["newText"] + self.text[end:]


@pytest.fixture(scope="module")
def editor(tmp_path_factory):
    rich = ["markdown", "plaintext"]
    own = {"hover": {"contentFormat": rich}, "completion": {"completionItem": {"documentationFormat": rich}}}
    yield from served(tmp_path_factory, {"textDocument": own})


@pytest.fixture
def plain_editor(tmp_path_factory):
    yield from served(tmp_path_factory, {"textDocument": {"hover": {"contentFormat": ["plaintext"]}}})


def served(tmp_path_factory, capabilities):
    pytest.importorskip("pygls")
    site = tmp_path_factory.mktemp("site")
    (site / "hedges.py").write_text(PLUGIN)
    (record := site / "hedges-1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: hedges\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[causaldsl]\nhedges = hedges\n")
    paths = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(site)]))
    command = [sys.executable, "-m", "causaldsl", "lsp"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": paths}
    ) as process:
        try:
            client = Editor(process)
            client.ask("initialize", {"processId": None, "rootUri": None, "capabilities": capabilities})
            client.tell("initialized", {})
            yield client
            client.ask("shutdown")
            client.tell("exit")
            assert process.wait(timeout=60) == 0
        finally:
            process.kill()
