"""A saved table's bytes as text."""

import codecs
import unicodedata
from contextlib import suppress

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"PAR1\x15": "a Parquet file",
}


def folded(name: str) -> str:
    """``name`` without the differences of case, width and spacing that people do not see."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def normalised(text: str) -> str:
    """``text`` with composed accents, and without characters that have no width."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def decode(content: bytes, expected: str, encoding: str | None = None) -> str:
    """Decode a file that should contain the text ``expected``.

    A legacy code page cannot be told from the bytes. It is the first that spells ``expected``.
    """
    for magic, kind in _NOT_TEXT.items():
        if content.startswith(magic):
            raise ValueError(f"it is {kind}, not text. Save the table as CSV.")
    encoding = encoding or _unicode_encoding(content)
    text = _decode_as(content, encoding) if encoding else _decode_legacy(content, expected)
    if "\0" in (text := text.rstrip("\0\x1a")):  # Padding, and DOS's end-of-file mark.
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} has a NUL character. Save the table as CSV, or name its --encoding."
        )
    return normalised(text)


def is_guessed(content: bytes, expected: str) -> bool:
    """Whether nothing shows the file's code page, not even the spelling of ``expected``."""
    return expected.isascii() and _unicode_encoding(content) is None


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[::2].count(0), content[1::2].count(0)
    if abs(even - odd) > len(content) / 20:  # ASCII characters leave half of a UTF-16 unit zero.
        return "utf-16-be" if even > odd else "utf-16-le"
    # With a part in UTF-8, no code page fits either: equal cells would differ.
    accented = [line for line in content.splitlines() if not line.isascii()]
    return "utf-8" if not accented or any(map(_is_utf8, accented)) else None


def _is_utf8(line: bytes) -> bool:
    return line.decode(errors="ignore").encode() == line


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {encoding}. Save the whole file as UTF-8, or name its "
            "--encoding, such as cp1252."
        ) from None


def _decode_legacy(content: bytes, expected: str) -> str:
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            if folded(expected) in folded(text := content.decode(page)):
                return text
    return content.decode("cp1252", errors="replace")  # Only to list the columns that it has.
