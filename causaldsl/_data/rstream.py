"""R's serialisation format (R Internals, section 1.8), in its XDR, native and ASCII forms.

Vectors, lists and their attributes are kept. Functions, environments and byte code, which any saved model holds, are
read only to find where they end. The rdata package stops at several of those, and so loses the table beside them.
"""

from __future__ import annotations

import codecs
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from causaldsl._data.source import decoded

NA_INTEGER = -(2**31)

_SYMBOL, _ENVIRONMENT, _CHARACTERS, _BYTE_CODE, _POINTER, _WEAK, _RAW, _S4 = 1, 4, 9, 21, 22, 23, 24, 25
_ALTREP, _SHARED_USE, _SHARED_DEFINITION, _REFERENCE = 238, 243, 244, 255
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)
"""NULL, the missing argument, the unbound value and R's own environments."""
_NAMED_ENVIRONMENTS = (247, 248, 249)
_PAIRS = (2, 3, 5, 6, 17)
"""Pair lists, closures, promises, calls and dots."""
_PRIMITIVES = (7, 8)
_CODE_PAIRS, _CODE_PAIRS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_NUMBERS = {10: ("logical", "i4"), 13: ("number", "i4"), 14: ("number", "f8")}
_COMPLEX, _TEXTS, _LISTS = 15, 16, (19, 20)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass(eq=False)
class RObject:
    kind: str = "other"
    """`number`, `logical`, `text`, `spelled` (numbers meant as text), `list`, `pairs`, `string` or `other`."""
    value: Any = None
    """An array or a range of numbers; a list of texts, of objects, or of names and objects; one text."""
    attributes: dict[str, RObject] = field(default_factory=dict)


def unserialize(raw: bytes, encoding: str | None) -> RObject:
    """The object of an .rds file, or the pair list of a workspace. Raises ValueError where the bytes are damaged."""
    start = 5 if raw.startswith(b"RD") else 0
    stream = _Ascii(raw, start) if raw[start] == ord("A") else _Binary(raw, start)
    version, _, _ = (stream.integer() for _ in range(3))
    native = stream.text(stream.integer()).decode("ascii") if version > 2 else None
    return _Parser(stream, encoding or native).item()


class _Binary:
    def __init__(self, raw: bytes, start: int) -> None:
        self._raw, self._at, self._order = raw, start + 2, ">" if raw[start] == ord("X") else "<"

    def text(self, size: int) -> bytes:
        if not 0 <= size <= len(self._raw) - self._at:
            raise ValueError("it ends too soon")
        self._at += size
        return self._raw[self._at - size : self._at]

    def integer(self) -> int:
        return int(struct.unpack(self._order + "i", self.text(4))[0])

    def array(self, count: int, kind: str) -> Any:
        return np.frombuffer(self.text(count * int(kind[1])), self._order + kind).astype(kind)


class _Ascii:
    """A word for each number or text. Spaces within a text are escaped."""

    def __init__(self, raw: bytes, start: int) -> None:
        self._words = (each[0] for each in re.compile(rb"\S+").finditer(raw, start + 1))

    def _word(self) -> bytes:
        if (word := next(self._words, None)) is None:
            raise ValueError("it ends too soon")
        return word

    def text(self, size: int) -> bytes:
        escaped = re.sub(rb"\\(.)", lambda each: b"?" if each[1] == b"?" else each[0], self._word()) if size else b""
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def integer(self) -> int:
        return NA_INTEGER if (word := self._word()) == b"NA" else int(word)

    def _double(self) -> float:
        word = self._word().decode()
        return np.nan if word == "NA" else float.fromhex(word) if "x" in word else float(word)

    def array(self, count: int, kind: str) -> Any:
        read = {"i4": self.integer, "f8": self._double, "u1": lambda: int(self._word(), 16)}[kind]
        return np.array([read() for _ in range(count)], kind)


@dataclass
class _Parser:
    stream: _Binary | _Ascii
    encoding: str | None
    seen: list[RObject] = field(default_factory=list)
    """What a later reference can point to."""

    def item(self, flags: int | None = None) -> RObject:
        flags = self.stream.integer() if flags is None else flags
        code = flags & 0xFF
        if code in _CONSTANTS:
            return RObject()
        if code == _REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if code in _PAIRS:
            return RObject("pairs", list(self._pairs(flags)))
        if code == _ALTREP:
            about, state = self.item(), self.item()
            return RObject(*_expanded(about.value[0][1].value, state), self._attributes())
        if code == _SYMBOL:
            self.seen.append(symbol := self.item())
            return symbol
        if code in (_ENVIRONMENT, *_NAMED_ENVIRONMENTS):
            self.seen.append(RObject())
            self.stream.integer()
            self._skip(4 if code == _ENVIRONMENT else self.stream.integer())
            return RObject()
        return RObject(*self._content(code, flags), self._attributes() if flags & _HAS_ATTRIBUTES else {})

    def _content(self, code: int, flags: int) -> tuple[str, Any]:
        stream = self.stream
        if code == _CHARACTERS:
            encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
            return "string", None if (size := stream.integer()) == -1 else decoded(stream.text(size), encoding)
        if code in _NUMBERS:
            return _NUMBERS[code][0], stream.array(stream.integer(), _NUMBERS[code][1])
        if code == _TEXTS:
            return "text", [self.item().value for _ in range(stream.integer())]
        if code in _LISTS:
            return "list", [self.item() for _ in range(stream.integer())]
        if code in (_POINTER, _WEAK):
            self.seen.append(RObject())
            self._skip(2 if code == _POINTER else 0)
        elif code in _PRIMITIVES:
            stream.text(stream.integer())
        elif code == _COMPLEX:
            stream.array(2 * stream.integer(), "f8")
        elif code == _RAW:
            stream.array(stream.integer(), "u1")
        elif code == _BYTE_CODE:
            stream.integer()
            self._skip_code()
        elif code != _S4:
            raise ValueError(f"it holds an object of the unknown type {code}")
        return "other", None

    def _attributes(self) -> dict[str, RObject]:
        return dict(self.item().value or ())

    def _pairs(self, flags: int) -> Iterator[tuple[str | None, RObject]]:
        """In a loop, since a workspace is one pair list however many objects it has."""
        while flags & 0xFF in _PAIRS:
            self._skip(bool(flags & _HAS_ATTRIBUTES))
            yield self.item().value if flags & _HAS_TAG else None, self.item()
            flags = self.stream.integer()
        self.item(flags)

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self.item()

    def _skip_code(self) -> None:
        self.item()
        for _ in range(self.stream.integer()):
            if (code := self.stream.integer()) == _BYTE_CODE:
                self._skip_code()
            else:
                self._skip_call(code)

    def _skip_call(self, code: int) -> None:
        while code in (_SHARED_DEFINITION, *_CODE_PAIRS, *_CODE_PAIRS_WITH_ATTRIBUTES):
            if code == _SHARED_DEFINITION:
                _, code = self.stream.integer(), self.stream.integer()
            self._skip(1 + (code in _CODE_PAIRS_WITH_ATTRIBUTES))
            self._skip_call(self.stream.integer())
            code = self.stream.integer()
        if code == _SHARED_USE:
            self.stream.integer()
        else:
            self.item()


def _expanded(form: str, state: RObject) -> tuple[str, Any]:
    """A vector that R saved in a compact form. `1:n` stays a range, which takes no memory until it is used."""
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = map(int, state.value)
        return "number", range(first, first + count * step, step)
    if form.startswith("wrap_"):
        return state.value[0][1].kind, state.value[0][1].value
    if form == "deferred_string":
        return "spelled", state.value[0][1].value
    return "other", None
