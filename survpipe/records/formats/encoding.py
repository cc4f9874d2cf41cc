"""Text in any usual encoding, as UTF-8."""

import codecs
import re

from survpipe.core.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = ["cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "mac_roman", "cp850"]
_SAMPLE_BYTES = 2**16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]")
# Western text has its accents one or two at a time, and no symbols in the middle of words.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[A-Za-z][ƒ†‡ˆ‰‹›˜¡¤¥¦§¨©¬¯±³¶¸¹¼½¾¿Ÿ][a-z]|[a-z]Ž|\ufffd")


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text without a byte-order mark, and a note if its encoding had to be guessed."""
    notes = []
    encoding = encoding or _evident_encoding(content)
    if encoding is None:
        _refuse_binary(content)
        encoding = _guess(content)
        notes.append(
            f"The file is not UTF-8, and was read as {encoding}. If labels look wrong, set `encoding`."
        )
    if encoding != "utf-8" or not content.isascii():
        content = _decoded(content, encoding).removeprefix("\ufeff").encode(errors="replace")
    _refuse_binary(content)
    # DOS ends a file with Ctrl-Z.
    return content.removesuffix(b"\x1a"), notes


def _refuse_binary(content: bytes) -> None:
    sample = content[:_SAMPLE_BYTES]
    if len(_CONTROL.findall(sample)) > len(sample) / 50 or sample.startswith(b"%PDF"):
        raise InputError(
            "the file is not a table in a known format. Save it as CSV, Excel, Parquet, SAS, Stata or SPSS."
        )


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2], content[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 and low.count(0) < len(low) / 10:
            return encoding
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _guess(content: bytes) -> str:
    """Detectors need more text than a few accents give, so Western text is recognised first."""
    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    lines = content[start : start + _SAMPLE_BYTES].splitlines()[:200]
    sample = b"\n".join(line for line in lines if not line.isascii())
    if _NOT_WESTERN.search(sample.decode("cp1252", errors="replace")):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=_LEGACY).best():
            return best.encoding
    return "cp1252"


def _decoded(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        line = content[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding} text. Set `encoding`, or save the file as CSV in UTF-8."
        ) from None
