"""The structured log. It goes through the standard logger `dacycler`."""

import logging
from typing import Any

import structlog
from structlog.typing import EventDict

from dacycler._core.secrets import redacted


def _as_record(_logger: object, _level: str, event: EventDict) -> dict[str, Any]:
    event = redacted(event)
    return {"msg": event.pop("event"), "extra": {"fields": event}}


log: structlog.stdlib.BoundLogger = structlog.wrap_logger(
    logging.getLogger("dacycler"),
    processors=[structlog.stdlib.filter_by_level, _as_record],
    wrapper_class=structlog.stdlib.BoundLogger,
)
