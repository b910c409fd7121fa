"""Keep every part of a storage's password out of what the command prints.

People paste passwords into URLs without escaping them, so no URL parser can be trusted to find one.
"""

import re
from collections.abc import Iterable
from urllib.parse import unquote

_MASK = "***"
_OPTION_PREFIX = re.compile(r"^--[\w-]+=")
_SCHEME = re.compile(r"(--[\w-]+=)?[\w+]+:+/+")
_HARMLESS_QUERY_OPTION = re.compile(
    r"(charset|sslmode|ssl_ca|driver|host|port|user|unix_socket|(connect_)?timeout|mode|uri)"
    r"=[^&;=]*"
)
_PASSWORD_KEYWORD = re.compile(r"(?:pass(?:word|wd)|pwd)\s*=\s*(.*)", re.IGNORECASE | re.DOTALL)


def mask_password(location: str) -> str:
    """Return a storage's ``location`` with whatever may be a password replaced by ``***``."""
    for start, end in reversed(_password_spans(location)):
        location = location[:start] + _MASK + location[end:]
    return location


def scrubbed(message: str, arguments: Iterable[str]) -> str:
    """Return ``message`` with the passwords in the command's ``arguments`` masked.

    A database driver may quote only a piece of a password, so each word of one is masked too,
    wherever it occurs outside the masked location itself.
    """
    masked, words = [], set()
    for argument in filter(_password_spans, (_OPTION_PREFIX.sub("", a) for a in arguments)):
        for written in (argument, repr(argument)[1:-1]):
            message = message.replace(written, mask_password(written))
            masked.append(re.escape(mask_password(written)))
        for start, end in _password_spans(argument):
            # The option's own name is no secret, and drivers use the word in their messages.
            secret = argument[start:end].removeprefix("password=")
            words |= {*re.findall(r"[^\W_]+", f"{secret} {unquote(secret)}")}
    if not words:
        return message
    # A short word counts only if it stands alone. The punctuation around a word goes with it.
    word = "|".join(w if len(w) > 3 else rf"(?<![^\W_]){w}(?![^\W_])" for w in words)
    secret_token = re.compile(rf"[^\s'\"]*(?:{word})[^\s'\"]*", re.IGNORECASE)
    parts = re.split(f"({'|'.join(masked)})", message)
    parts[::2] = [secret_token.sub(_MASK, part) for part in parts[::2]]
    return "".join(parts)


def _password_spans(location: str) -> list[tuple[int, int]]:
    """Return the ``(start, end)`` of each part of ``location`` that may be a password, in order."""
    if scheme := _SCHEME.match(location):
        if scheme[0].endswith("///"):  # A file has no user or host.
            return _password_spans_in_query(location)
        return _password_spans_in_url(location, scheme.end())
    if keyword := _PASSWORD_KEYWORD.search(location):
        return [keyword.span(1)]
    credentials = re.match(r"[^:/\\]{2,}:([^\\].*)@", location)  # Not a drive's letter.
    return [credentials.span(1)] if credentials else []


def _password_spans_in_url(url: str, start: int) -> list[tuple[int, int]]:
    """Return the spans of ``url`` that may hold a password. Its scheme ends at ``start``.

    The cases, in the order of the code, with the masked part in brackets::

        db://ann:[pa?ss@host/name]   A ? before the last @. Either may be part of a password.
        db://ann:[pass]@host/name    The usual form. The query is checked too.
        db://ann:[pass/name]         No @, and no port after the colon: the host was forgotten.
        db://host/name?[pwd=pass]    No credentials, so only the query can hold a password.
    """
    at_sign, question_mark = url.rfind("@"), url.find("?")
    if 0 <= question_mark < at_sign:
        colon = url.find(":", start, question_mark)
        return [(colon + 1 if colon >= 0 else question_mark + 1, len(url))]
    if (colon := url.find(":", start, max(at_sign, start))) >= 0:
        return [(colon + 1, at_sign), *_password_spans_in_query(url, at_sign)]
    if at_sign < 0 and (user := re.match(r"[^:/?\[]*:(?!\d*(?:[/?]|$))", url[start:])):
        return [(start + user.end(), len(url))]
    return _password_spans_in_query(url)


def _password_spans_in_query(url: str, start: int = 0) -> list[tuple[int, int]]:
    """Return the span from the first query option that is not known to be harmless to the end.

    If there is no such option, it is whatever follows a keyword such as ``password=``.
    """
    if position := url.find("?", start) + 1:
        for option in url[position:].split("&"):
            if not _HARMLESS_QUERY_OPTION.fullmatch(option):
                return [(position, len(url))]
            position += len(option) + 1
    keyword = _PASSWORD_KEYWORD.search(url, start)
    return [keyword.span(1)] if keyword else []
