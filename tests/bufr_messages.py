"""BUFR messages that ecCodes builds from known values."""

import eccodes
import numpy as np


def encode(descriptors, values, counts=(), **header):
    """A message. The values are in the order of its elements, or by key. None is missing."""
    message = eccodes.codes_bufr_new_from_samples("BUFR4")
    for key, value in ({"masterTablesVersionNumber": 35, "compressedData": 0} | header).items():
        (eccodes.codes_set_array if isinstance(value, list) else eccodes.codes_set)(
            message, key, value
        )
    if counts:
        eccodes.codes_set_array(message, "inputDelayedDescriptorReplicationFactor", counts)
    eccodes.codes_set_array(message, "unexpandedDescriptors", descriptors)
    if not isinstance(values, dict):
        iterator, keys = eccodes.codes_bufr_keys_iterator_new(message), []
        while eccodes.codes_bufr_keys_iterator_next(iterator):
            keys.append(eccodes.codes_bufr_keys_iterator_get_name(iterator))
        eccodes.codes_bufr_keys_iterator_delete(iterator)
        skipped = ("->", "ReplicationFactor", "dataPresent")
        keys = [key for key in keys if key[0] == "#" and not any(s in key for s in skipped)]
        values = dict(zip(keys, values, strict=True))
    for key, value in values.items():
        if isinstance(value, list):
            known = [eccodes.CODES_MISSING_DOUBLE if each is None else each for each in value]
            known = known if isinstance(known[0], str) else np.array(known, float)
            eccodes.codes_set_array(message, key, known)
        elif value is not None:
            eccodes.codes_set(message, key, value if isinstance(value, str) else float(value))
    eccodes.codes_set(message, "pack", 1)
    data = eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return data
