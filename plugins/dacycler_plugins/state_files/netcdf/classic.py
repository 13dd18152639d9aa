"""How long a classic netCDF file must be. The library reads a missing end as zeros.

The header's layout is that of the NetCDF Users Guide, "File Format Specifications", with the
wider fields of CDF-2 and CDF-5.
"""

import math
from typing import BinaryIO

_TYPE_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def needed_size(file: BinaryIO) -> int:
    """The offset just past the last value that the header promises."""
    version = file.read(4)[3]
    width = 8 if version == 5 else 4

    def number(size: int = width) -> int:
        return int.from_bytes(file.read(size), "big")

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def items() -> range:
        number(4)  # The list's tag.
        return range(number())

    def skip_attributes() -> None:
        for _ in items():
            skip(number())
            skip(_TYPE_SIZES[number(4)] * number())

    records, lengths = number(), []
    for _ in items():
        skip(number())
        lengths.append(number())
    skip_attributes()
    ends, in_records = [], []
    for _ in items():
        skip(number())
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_SIZES[number(4)] * math.prod(filter(None, shape))
        number()  # The header's own size of the variable overflows for a large one.
        end = number(4 if version == 1 else 8) + size
        if 0 in shape:
            in_records.append((end, size))
        else:
            ends.append(end)
    # A lone record variable is not padded, and a file that was streamed states no count.
    record = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
    if 0 < records < 256**width - 1:
        ends += [end + (records - 1) * record for end, _ in in_records]
    return max([file.tell(), *ends])
