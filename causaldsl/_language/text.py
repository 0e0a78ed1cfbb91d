"""From bytes to plain text, whichever program saved them. Plans and data files share these rules."""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from causaldsl._base.errors import CausalDSLError, PlanError, suggest

_LARGEST_PLAN = 1 << 20
_NOT_PLANS = (".csv", ".tsv", ".lock", ".json")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = [f"cp{page}" for page in range(1250, 1258)]
_EAST_ASIAN = ["cp932", "cp936", "cp949", "cp950"]
_SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_INVISIBLE = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
_PLAIN = str.maketrans(_SPACES + "\r\x85\u2028\u2029", " " * len(_SPACES) + "\n" * 4, _INVISIBLE)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\x00-\x7f\s]{5}|[a-z][£¥¹³¿ƒ†‡ˆ‰‹›¢¤¦§¨ª¬¯¸¼¾][a-z]|ƒ.ƒ|\ufffd")


class Undecodable(ValueError):
    """Bytes that are not text. The message continues a sentence that starts with the file's name."""


def tidy(text: str) -> str:
    """Text with "\\n" line ends, plain spaces, composed accents (NFC) and no invisible marks."""
    text = text.replace("\r\n", "\n")
    if text.isascii():
        return text.replace("\r", "\n")
    return unicodedata.normalize("NFC", text.translate(_PLAIN))


def read_plan(path: Path) -> str:
    """The tidied text of a plan file."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_PLAN + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, error, "plan", PlanError) from None
    cure = "a plan is a short plain-text file, saved as UTF-8; is this the data or a word processor's file?"
    if path.suffix.lower() in _NOT_PLANS:
        raise PlanError(f"`{path}` is not a plan", help="name the .cdsl file; the data go after --data")
    if len(raw) > _LARGEST_PLAN:
        raise PlanError(f"`{path}` is over 1 MB, too large for a plan", help=cure)
    try:
        return tidy(to_utf8(raw)[0].decode())
    except Undecodable as error:
        raise PlanError(f"`{path}` {error}", help=cure) from None


def unreadable(path: Path, error: Exception, noun: str, kind: type[CausalDSLError]) -> CausalDSLError:
    """Why a file cannot be opened."""
    try:
        if path.is_dir():
            return kind(f"`{path}` is a folder, not a {noun} file", help="name a file inside it")
        if isinstance(error, FileNotFoundError):
            close = suggest(path.name, (entry.name for entry in path.parent.glob("*")))
            return kind(f"there is no {noun} file `{path}`", help=close or f"looked in `{path.parent.absolute()}`")
    except OSError:
        pass
    reason = getattr(error, "strerror", None) or error
    return kind(f"cannot read the {noun} file `{path}`: {reason}", help="check its name and its permissions")


def to_utf8(raw: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The same text in UTF-8 without a mark, and the code page if one had to be guessed.

    A byte-order mark settles the encoding, then `encoding`, then the zero bytes of UTF-16, then valid UTF-8.
    """
    known = next((name for mark, name in _MARKS if raw.startswith(mark)), None) or encoding or _wide(raw)
    guess = None
    if known or not raw.isascii():
        try:
            raw = raw.decode(known or "utf-8").lstrip("\ufeff").encode()
        except UnicodeError as error:
            if not known and _binary(raw):
                raise Undecodable("is not a text file") from None
            if known or _mostly_utf8(raw):
                line = _line(raw, getattr(error, "start", 0))
                raise Undecodable(f"is not valid {known or 'utf-8'} text at line {line}") from None
            guess = _code_page(raw)
            raw = raw.decode(guess).encode()
    if _binary(raw):
        raise Undecodable("is not a text file")
    if (zero := raw.find(b"\0")) >= 0:
        raise Undecodable(f"is not a text file: it has a zero byte at line {_line(raw, zero)}")
    return raw, guess


def _line(raw: bytes, offset: int) -> int:
    return raw.count(b"\n", 0, offset) + 1


def _binary(raw: bytes) -> bool:
    head = raw[:4096]
    return len(_CONTROL.findall(head)) * 20 > len(head)


def _wide(raw: bytes) -> str | None:
    """UTF-16 without a mark: digits and punctuation leave a zero in every other byte."""
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) * 8 <= len(head) or min(even, odd) * 8 > max(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _mostly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="replace")
    bad = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - bad >= 2 * bad


def _code_page(raw: bytes) -> str:
    """Western European unless that gives nonsense: detectors are unreliable on a few accents among numbers."""
    found = re.finditer(rb"[A-Za-z]{0,20}+[\x80-\xff][@-~\x80-\xff]*", raw[: 1 << 22])
    words = b" ".join(list(dict.fromkeys(match[0] for match in found))[:2000])
    pages = ["cp1252"]
    if _NOT_WESTERN.search(words.decode("cp1252", "replace")):
        from charset_normalizer import from_bytes

        # Alphabets keep their small letters from 0xE0 up; East Asian pages spread over all the high bytes.
        alphabetic = sum(byte >= 0xE0 for byte in words) > 0.6 * sum(byte >= 0x80 for byte in words)
        matches = from_bytes(words, cp_isolation=_ALPHABETS if alphabetic else _ALPHABETS + _EAST_ASIAN)
        pages = [match.encoding for match in matches] + pages
    for page in pages:
        try:
            raw.decode(page)
        except UnicodeError:
            continue
        return page
    return "latin-1"
