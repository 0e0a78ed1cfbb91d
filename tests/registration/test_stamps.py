"""Timestamps, from an authority that these tests start on loopback. OpenSSL signs for it."""

import base64
import json
import shutil
import socket
import subprocess
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from causaldsl._registration import stamps

pytestmark = pytest.mark.skipif(
    not (stamps.available() and shutil.which("openssl")), reason="needs rfc3161-client and openssl"
)

PLAN = "main: ate(Y) ~ adjust(age)\n"
CONFIG = """[req]
distinguished_name = name
[name]
[root]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
[signer]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = critical, timeStamping
[tsa]
default_tsa = test
[test]
serial = serial
signer_cert = signer.pem
signer_key = signer.key
signer_digest = sha256
default_policy = 1.2.3.4
digests = sha256
ess_cert_id_alg = sha256
"""


def openssl(folder, line):
    return subprocess.run(["openssl", *line.split()], cwd=folder, capture_output=True, check=True).stdout


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """A folder with a root, the signer that it vouches for, and a stranger's root of the same name."""
    folder = tmp_path_factory.mktemp("authority")
    (folder / "config").write_text(CONFIG)
    (folder / "serial").write_text("01")
    new = "req -config config -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for name in ("root", "stranger"):
        openssl(folder, f"{new} -x509 -extensions root -subj /CN=root -keyout {name}.key -out {name}.pem")
    openssl(folder, f"{new} -subj /CN=signer -keyout signer.key -out request")
    signed = "-CA root.pem -CAkey root.key -set_serial 2 -extfile config -extensions signer"
    openssl(folder, f"x509 -req -in request {signed} -out signer.pem")
    return folder


class Authority(ThreadingHTTPServer):
    """`answer` turns a query into a status and a body, or into None for silence."""

    def __init__(self, keys):
        super().__init__(("127.0.0.1", 0), Handler)
        self.keys, self.queries, self.answer, self.closing = keys, [], self.sign, threading.Event()
        self.url = f"http://127.0.0.1:{self.server_port}/"

    def sign(self, query):
        (self.keys / "query").write_bytes(query)
        return 200, openssl(self.keys, "ts -reply -config config -queryfile query")


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.queries.append(query := self.rfile.read(int(self.headers.get("Content-Length", 0))))
        if (answer := self.server.answer(query)) is None:
            self.server.closing.wait()
            return
        self.send_response(answer[0])
        self.send_header("Location", f"{self.server.url}elsewhere")
        self.end_headers()
        self.wfile.write(answer[1])

    do_GET = do_POST

    def log_message(self, *_): ...


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture
def authority(keys):
    with Authority(keys) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def stamped(study, authority):
    """The lock's JSON, once it is stamped."""
    study.freeze(PLAN)
    assert study.command("stamp", "--authority", authority.url) == 0, study.err
    return json.loads(study.lock.read_text())


def test_a_stamp_proves_when_and_openssl_agrees(study, stamped, authority, keys):
    assert study.command("verify", "--trust", keys / "root.pem") == 0
    time = study.out.partition("timestamp of the plan as first frozen: ")[2].partition(", signed by CN=signer")[0]
    assert stamped["entries"][0]["time"] <= time <= datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    (query,) = authority.queries
    assert bytes.fromhex(stamped["head"]) in query and len(query) < 100
    (keys / "response").write_bytes(base64.b64decode(stamped["stamps"][0]["response"]))
    assert b"OK" in openssl(keys, f"ts -verify -digest {stamped['head']} -in response -CAfile root.pem")


def test_a_time_is_only_a_claim_until_a_certificate_is_trusted(study, stamped, keys):
    assert study.command("verify") == 0 and "claims" in study.out and "was not checked" in study.out
    assert study.command("verify", "--trust", keys / "stranger.pem") == 1 and "does not vouch" in study.out
    assert study.command("verify", "--trust", keys / "config") == 2 and "not a certificate" in study.err


def test_a_stamp_from_an_untrusted_certificate_is_not_kept(study, authority, keys):
    study.freeze(PLAN)
    before = study.lock.read_bytes()
    assert study.command("stamp", "--authority", authority.url, "--trust", keys / "stranger.pem") == 1
    assert study.lock.read_bytes() == before
    assert study.command("verify", "--trust", keys / "root.pem") == 1 and "no timestamp" in study.out


def test_an_edited_plan_is_neither_verified_nor_stamped(study, stamped, authority, keys):
    study.edit("age", "sex")
    assert study.command("verify", "--trust", keys / "root.pem") == 1
    assert study.command("stamp", "--authority", authority.url) == 1
    assert len(authority.queries) == 1


def test_a_stamp_does_not_cover_a_later_amendment(study, stamped, authority, keys):
    study.amend("age", "sex")
    assert study.command("verify", "--trust", keys / "root.pem") == 0
    assert "does not cover the 1 later amendment" in study.out
    assert study.command("stamp", "--authority", authority.url, "--trust", keys / "root.pem") == 0
    assert study.command("verify", "--trust", keys / "root.pem") == 0 and "timestamp of amendment 1" in study.out


def test_a_stamp_cannot_be_moved_to_another_plans_lock(study, stamped):
    study.lock.unlink()
    study.freeze(PLAN.replace("age", "sex"))
    other = json.loads(study.lock.read_text())
    for head, said in ((stamped["head"], "an entry that it does not have"), (other["head"], "for other content")):
        study.lock.write_text(json.dumps({**other, "stamps": [{**stamped["stamps"][0], "head": head}]}))
        assert study.command("verify") == 1 and said in study.out + study.err


def test_a_stamp_whose_time_was_altered_is_not_trusted(study, stamped, keys):
    response = base64.b64decode(stamped["stamps"][0]["response"])
    generalized_time = b"\x18\x0f20"
    assert generalized_time in response
    stamped["stamps"][0]["response"] = base64.b64encode(response.replace(generalized_time, b"\x18\x0f21", 1)).decode()
    study.lock.write_text(json.dumps(stamped))
    assert study.command("verify", "--trust", keys / "root.pem") == 1


def test_stamping_a_lock_of_format_1_keeps_its_head_and_its_rule(study, authority, keys):
    for path in (study.plan, study.lock):
        shutil.copy(Path(__file__).parent / "format1" / f"trial{path.suffix}", path)
    head = json.loads(study.lock.read_text())["head"]
    assert study.command("stamp", "--authority", authority.url) == 0
    assert study.command("verify", "--digest", head, "--trust", keys / "root.pem") == 0
    assert study.standing().plan.settings.by_position


@pytest.mark.parametrize(
    ("answer", "said"),
    [(None, "no answer"), ((503, b""), "HTTP 503"), ((302, b""), "HTTP 302"), ((200, b"<html>"), "not a timestamp")],
)
def test_without_a_proper_answer_the_lock_is_unchanged(study, authority, answer, said):
    study.freeze(PLAN)
    before, authority.answer = study.lock.read_bytes(), lambda _: answer
    assert study.command("stamp", "--authority", authority.url, "--timeout", 30 if answer else 0.2) == 2
    assert said in study.err and study.lock.read_bytes() == before and len(authority.queries) <= 1


def test_an_old_answer_is_not_taken_for_a_new_one(study, stamped, authority):
    authority.answer = lambda _: (200, base64.b64decode(stamped["stamps"][0]["response"]))
    assert study.command("stamp", "--authority", authority.url) == 2 and "another request" in study.err


def test_an_authority_that_is_not_listening(study):
    study.freeze(PLAN)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        assert study.command("stamp", "--authority", f"http://127.0.0.1:{held.getsockname()[1]}", "--timeout", 1) == 2
    assert "no answer" in study.err
    assert study.command("stamp", "--authority", study.plan.as_uri()) == 2 and "not a web address" in study.err


def test_without_the_extra_a_stamped_lock_still_verifies(study, stamped, authority, monkeypatch):
    monkeypatch.setattr(stamps, "available", lambda: False)
    assert study.command("verify") == 0 and "were not checked" in study.err
    assert study.command("stamp", "--authority", authority.url) == 2 and "[stamp]" in study.err


@pytest.mark.parametrize("chain", ["root stranger", "stranger root"])
@pytest.mark.parametrize("status", [b"\0", b"\1"])
def test_certificates_in_any_order_and_a_grant_with_modifications(study, authority, keys, chain, status):
    (keys / "chain.pem").write_bytes(b"".join((keys / f"{name}.pem").read_bytes() for name in chain.split()))
    granted, answers = b"\x30\x03\x02\x01", []

    def answer(query):
        (keys / "query").write_bytes(query)
        signed = openssl(keys, "ts -reply -config config -queryfile query -chain chain.pem")
        assert signed[4:9] == granted + b"\0"
        answers.append(signed[:8] + status + signed[9:])
        return 200, answers[0]

    study.freeze(PLAN)
    authority.answer = answer
    assert study.command("stamp", "--authority", authority.url, "--trust", keys / "root.pem") == 0, study.err
    assert base64.b64decode(json.loads(study.lock.read_text())["stamps"][0]["response"]) == answers[0]
    assert study.command("verify", "--trust", keys / "root.pem") == 0
    assert study.command("verify", "--trust", keys / "stranger.pem") == 1


def test_a_rejection_is_no_grant(study, authority):
    study.freeze(PLAN)
    authority.answer = lambda query: (200, (signed := authority.sign(query)[1])[:8] + b"\2" + signed[9:])
    assert study.command("stamp", "--authority", authority.url) == 2 and "refused" in study.err
