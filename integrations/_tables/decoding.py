"""Decode a table's bytes, and normalise its text."""

import math
import unicodedata

import charset_normalizer

_UNICODE = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
CODE_PAGES = [  # The Western one, then Windows' others, DOS's and the Mac's.
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)),
    "mac_roman",
]


def folded(name: str) -> str:
    """Return ``name`` in a form that ignores case, character width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def normalised(text: str) -> str:
    """Return ``text`` with composed accents, and without zero-width characters."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))


def detect_encoding(content: bytes, target: str) -> str:
    """Return the name of the file's encoding: a Unicode one, or a code page that spells ``target``.

    A table has too few words to tell code pages apart, so only one is a candidate. Only the
    header's start is scored for its likeness to prose, and no score is too bad, because rows of
    numbers and repeated words mislead that score.
    """
    pages = (p for p in CODE_PAGES if folded(target) in folded(content.decode(p, "replace")))
    candidates = [*_UNICODE, next(pages, CODE_PAGES[0])]
    match = charset_normalizer.from_bytes(
        content, cp_isolation=candidates, threshold=math.inf, steps=1, chunk_size=32
    ).best()
    if match is None:
        raise ValueError("it is not Unicode text. Save the table as CSV, or name its --encoding.")
    return match.encoding


def decode(content: bytes, encoding: str) -> str:
    """Return the text in Unicode NFC, without zero-width characters, padding or DOS's end mark."""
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
