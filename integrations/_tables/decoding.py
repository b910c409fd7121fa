"""Decode a table's bytes, and normalise its text."""

import math
import unicodedata

import charset_normalizer

WESTERN_CODE_PAGE = "cp1252"
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", WESTERN_CODE_PAGE]


def folded(name: str) -> str:
    """Return ``name`` in a form that ignores case, character width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def normalised(text: str) -> str:
    """Return ``text`` with composed accents, and without zero-width characters."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def detect_encoding(content: bytes) -> str:
    """Return the name of the file's encoding: a Unicode one, or cp1252.

    Other code pages are not candidates. A table has too few words to tell them apart, and with them
    most small Western tables are misread. The whole file must be valid in the encoding. Only the
    header's start is scored for its likeness to prose, and no score is too bad, because rows of
    numbers and repeated words mislead that score.
    """
    match = charset_normalizer.from_bytes(
        content, cp_isolation=_ENCODINGS, threshold=math.inf, steps=1, chunk_size=32
    ).best()
    if match is None:
        raise ValueError("it is not Unicode text. Save the table as CSV, or name its --encoding.")
    return match.encoding


def decode(content: bytes, encoding: str) -> str:
    """Return the file's normalised text, without trailing padding or DOS's end-of-file mark."""
    try:
        text = content.decode(encoding).rstrip("\0\x1a")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {encoding}. Save the whole file as UTF-8, or name its "
            "--encoding, such as cp1252."
        ) from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} has a NUL character. Save the table as CSV, or name its --encoding."
        )
    return normalised(text)
