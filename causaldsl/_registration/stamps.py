"""RFC 3161 timestamps on a lock's head. Only `request_stamp` uses the network, and it sends only that hash."""

from __future__ import annotations

import hashlib
import http.client
import importlib.util
import urllib.error
import urllib.request
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from causaldsl._base.errors import CausalDSLError
from causaldsl._language.text import unreadable

INSTALL = 'run `pip install ".[stamp]"` in the causaldsl checkout'
_LARGEST = 1 << 20
_LONGEST_WAIT = 3600
_CERTIFICATES = 0xA0
"""Their tag in the signed data (RFC 5652, section 5.1)."""


class BadStamp(ValueError):
    """The bytes are not a granted timestamp for this head."""


@dataclass(frozen=True)
class Stamp:
    """What a response claims, whoever signed it."""

    time: str
    signer: str
    nonce: int | None


def available() -> bool:
    return importlib.util.find_spec("rfc3161_client") is not None


def request_stamp(message: bytes, authority: str, timeout: float) -> bytes:
    """The authority's response for the SHA-256 of `message`."""
    library = _library()
    request = library.TimestampRequestBuilder().data(message).hash_algorithm(library.HashAlgorithm.SHA256).build()
    response = _post(authority, request.as_bytes(), timeout)
    try:
        if read_stamp(response, hashlib.sha256(message).hexdigest()).nonce != request.nonce:
            raise BadStamp("it answers another request")
    except BadStamp as error:
        cure = "check that this is the address of an RFC 3161 service; the lock is unchanged"
        raise CausalDSLError(f"the answer from {authority} is of no use: {error}", help=cure) from None
    return response


def read_stamp(response: bytes, head: str) -> Stamp:
    library = _library()
    try:
        decoded = library.decode_timestamp_response(_strict(response))
        if decoded.status != library.PKIStatus.GRANTED:
            raise BadStamp(" ".join(["the authority refused the request.", *decoded.status_string]).rstrip("."))
        facts = decoded.tst_info
        if facts.message_imprint.message.hex() != head:
            raise BadStamp("it was given for other content")
        return Stamp(facts.gen_time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"), _signer(decoded), facts.nonce)
    except BadStamp:
        raise
    except ValueError:
        raise BadStamp("it is not a timestamp") from None


def distrust(response: bytes, head: str, roots: Sequence[Any]) -> str:
    """Why the signature does not lead to one of these certificates, as they stood at its time. Empty if it does."""
    library = _library()
    try:
        verifier = library.VerifierBuilder(roots=list(roots)).build()
        verifier.verify(library.decode_timestamp_response(_strict(response)), bytes.fromhex(head))
    except (library.VerificationError, ValueError) as error:
        # OpenSSL's report is long, and ends with the cause where it has one.
        cause = str(error).partition("Verify error:")[2].partition('"')[0].strip()
        return "the trusted certificate does not vouch for its signature" + (f" ({cause})" if cause else "")
    return ""


def read_roots(path: Path) -> list[Any]:
    """The certificates in a PEM file, or the one in a DER file."""
    _library()
    from cryptography import x509

    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST)
    except (OSError, ValueError) as error:
        raise unreadable(path, error, "certificate", CausalDSLError) from None
    try:
        return x509.load_pem_x509_certificates(raw) if b"-----BEGIN" in raw else [x509.load_der_x509_certificate(raw)]
    except ValueError:
        cure = "give the root certificate that the authority publishes, as PEM or DER"
        raise CausalDSLError(f"{path} is not a certificate", help=cure) from None


def _library() -> ModuleType:
    if not available():
        raise CausalDSLError("timestamps need rfc3161-client, which is not installed", help=INSTALL)
    return importlib.import_module("rfc3161_client")


def _strict(response: bytes) -> bytes:
    """The response as the library insists on it, in two parts that the signature does not cover.

    The status `grantedWithMods` becomes `granted`, and the certificates, which may come in the order of their chain,
    are sorted as DER sorts a set. The lock keeps the response as it came.
    """
    strict = bytearray(response)
    with suppress(IndexError, ValueError):  # The library reports any other form.
        status, signed = _members(response, _members(response, _Element(0, 0, len(response)))[0])
        code = _members(response, status)[0]
        if response[code.start : code.end] == b"\x02\x01\x01":
            strict[code.content] = 0
        for position in (1, 0):
            signed = _members(response, signed)[position]
        for part in (each for each in _members(response, signed) if response[each.start] == _CERTIFICATES):
            certificates = (response[each.start : each.end] for each in _members(response, part))
            strict[part.content : part.end] = b"".join(sorted(certificates))
    return bytes(strict)


class _Element(NamedTuple):
    """Where an element of ASN.1 lies in its bytes."""

    start: int
    content: int
    end: int


def _members(raw: bytes, parent: _Element) -> list[_Element]:
    members, start = [], parent.content
    while start < parent.end:
        size, content = raw[start + 1], start + 2
        if size & 0x80:
            content += size & 0x7F
            size = int.from_bytes(raw[start + 2 : content])
        members.append(_Element(start, content, start := content + size))
    if start != parent.end:
        raise ValueError
    return members


def _signer(decoded: Any) -> str:
    from cryptography import x509

    signers = {(each.issuer, each.serial_number) for each in decoded.signed_data.signer_infos}
    certificates = map(x509.load_der_x509_certificate, decoded.signed_data.certificates)
    names = [each.subject.rfc4514_string() for each in certificates if (each.issuer, each.serial_number) in signers]
    if len(names) != 1:
        raise BadStamp("it does not hold its signer's certificate")
    return names[0]


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """No address is contacted but the one that the user gave."""

    def redirect_request(self, *_: Any) -> None:
        return None


def _post(authority: str, query: bytes, timeout: float) -> bytes:
    if not authority.lower().startswith(("http://", "https://")):
        raise CausalDSLError(f"`{authority}` is not a web address", help="start it with https:// or http://")
    if not 0 < timeout <= _LONGEST_WAIT:
        raise CausalDSLError(f"cannot wait {timeout:g} seconds", help=f"give a time above 0 and up to {_LONGEST_WAIT}")
    try:
        request = urllib.request.Request(authority, query, {"Content-Type": "application/timestamp-query"})
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=timeout) as answer:
            return answer.read(_LARGEST)
    except urllib.error.HTTPError as error:
        error.close()
        failure = f"{authority} answered with HTTP {error.code} {error.reason}"
    except (OSError, ValueError, http.client.HTTPException) as error:
        failure = f"there was no answer from {authority}: {getattr(error, 'reason', error)}"
    raise CausalDSLError(failure, help="check the address, or try again later; the lock is unchanged")
