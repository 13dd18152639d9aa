"""Named arrays and a JSON header as one run of bytes. Unlike a pickle, it cannot hold code."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

WORD = 8
"""Each part is padded to a multiple of this many bytes."""


def pack(header: Any, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Pack the length of the JSON, the JSON with each array's type and shape, and the arrays."""
    plain = {name: _plain(values) for name, values in arrays.items()}
    listing = {name: [values.dtype.str, values.shape] for name, values in plain.items()}
    text = json.dumps([header, listing]).encode()
    parts: list[Any] = [len(text).to_bytes(WORD, "little")]
    for part in (np.frombuffer(text, np.uint8), *plain.values()):
        parts += [part.ravel().view(np.uint8), bytes(-part.nbytes % WORD)]
    return b"".join(parts)


def unpack(data: bytes) -> tuple[Any, dict[str, NDArray[Any]]]:
    """Return the header and the arrays that `pack` wrote."""
    end = WORD + int.from_bytes(data[:WORD], "little")
    (header, listing), arrays = json.loads(data[WORD:end]), {}
    for name, (dtype, shape) in listing.items():
        start = end + -end % WORD
        arrays[name] = np.frombuffer(data, dtype, math.prod(shape), start).reshape(shape).copy()
        end = start + arrays[name].nbytes
    return header, arrays


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    return np.array(values.tolist(), str) if values.dtype.kind in "OT" else values
