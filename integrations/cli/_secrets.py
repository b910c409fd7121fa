"""Keep every part of a storage's password out of what the command prints.

People paste passwords into URLs without escaping them, so no URL parser can be trusted to find one.
"""

import re
from collections.abc import Iterable
from urllib.parse import unquote

_MASK = "***"
_OPTION = re.compile(r"^--[\w-]+=")
_SCHEME = re.compile(r"(--[\w-]+=)?[\w+]+:+/+")
_HARMLESS_OPTION = re.compile(
    r"(charset|sslmode|ssl_ca|driver|host|port|user|unix_socket|(connect_)?timeout|mode|uri)"
    r"=[^&;=]*"
)
_KEYWORD = re.compile(r"(?:pass(?:word|wd)|pwd)\s*=\s*(.*)", re.IGNORECASE | re.DOTALL)


def shown(location: str) -> str:
    """``location`` with whatever may be a password masked."""
    for start, end in reversed(_hidden(location)):
        location = location[:start] + _MASK + location[end:]
    return location


def scrubbed(message: str, arguments: Iterable[str]) -> str:
    """``message`` without the passwords in ``arguments``, nor the pieces that a driver quotes."""
    masked, words = [], set()
    for argument in filter(_hidden, (_OPTION.sub("", argument) for argument in arguments)):
        for written in (argument, repr(argument)[1:-1]):
            message = message.replace(written, shown(written))
            masked.append(re.escape(shown(written)))
        for start, end in _hidden(argument):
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


def _hidden(location: str) -> list[tuple[int, int]]:
    """The spans that may hold a password, in order."""
    if scheme := _SCHEME.match(location):
        is_file = scheme[0].endswith("///")
        return _in_query(location) if is_file else _in_url(location, scheme.end())
    if keyword := _KEYWORD.search(location):
        return [keyword.span(1)]
    credentials = re.match(r"[^:/\\]{2,}:([^\\].*)@", location)  # Not a drive's letter.
    return [credentials.span(1)] if credentials else []


def _in_url(url: str, start: int) -> list[tuple[int, int]]:
    at, query = url.rfind("@"), url.find("?")
    if 0 <= query < at:  # Either mark may belong to a password, on either side of the other.
        colon = url.find(":", start, query)
        return [(colon + 1 if colon >= 0 else query + 1, len(url))]
    if (colon := url.find(":", start, max(at, start))) >= 0:
        return [(colon + 1, at), *_in_query(url, at)]
    if at < 0 and (no_port := re.match(r"[^:/?\[]*:(?!\d*(?:[/?]|$))", url[start:])):
        return [(start + no_port.end(), len(url))]  # The host was forgotten.
    return _in_query(url)


def _in_query(url: str, start: int = 0) -> list[tuple[int, int]]:
    """Everything from the first option that is not known to be harmless."""
    if position := url.find("?", start) + 1:
        for option in url[position:].split("&"):
            if not _HARMLESS_OPTION.fullmatch(option):
                return [(position, len(url))]
            position += len(option) + 1
    keyword = _KEYWORD.search(url, start)
    return [keyword.span(1)] if keyword else []
