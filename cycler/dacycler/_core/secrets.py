"""Keeping the credentials in URLs out of messages, logs and archives."""

import re
from collections.abc import Mapping
from typing import Any

HIDDEN = "***"
# A URL that has been through pathlib has one slash. A password may hold both / and @.
_USER = re.compile(
    r"""(\b[a-z][\w+.-]{1,30}:/{1,2})(?:[^\s/:@"']*:(?!\d+/)[^\s"'?]*|[^\s/@"']+)@""", re.I
)
_QUERY = re.compile(r"""(\b[a-z][\w+.-]{1,30}:/{1,2}[^\s"'?]*\?)([^\s"']*=[^\s"']*)""", re.I)
_VALUE = re.compile(r"=[^&]*[^&.,:]")


def redacted(value: Any) -> Any:
    """Hide the user, the password and the query's values of any URL in text or JSON values."""
    if isinstance(value, Mapping):
        return {key: redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redacted(item) for item in value]
    if not isinstance(value, str) or ":/" not in value:
        return value
    text = _USER.sub(rf"\1{HIDDEN}@", value)
    return _QUERY.sub(lambda url: url[1] + _VALUE.sub(f"={HIDDEN}", url[2]), text)
