"""What was understood and assumed of a stream, for `check`."""

from typing import Any

from dacycler._core.remarks import Remarks
from dacycler._core.units import Conversion
from dacycler._observe.stream import Stream


def explain_stream(stream: Stream, remarks: Remarks) -> dict[str, Any]:
    """Give a stream's units, and describe its columns, conversions, flags and assumptions."""
    options, needed = stream.options, stream.units
    given = options.units or stream.file_units
    facts, guesses = (
        [remark.text for remark in remarks.of(kind, subject=options.name)]
        for kind in ("understood", "assumed")
    )
    guesses += stream.observed.guesses
    if datums := stream.request.datums:
        names = [name.removeprefix("observed_").replace("_", " ") for name in datums]
        facts.append(f"a report may also be placed by its {' or '.join(names)}")
    if given and needed and (change := stream.conversion_from(given)) != Conversion():
        how = (
            f"times {change.scale:.7g}" * (change.scale != 1),
            f"plus {change.offset:.7g}" * bool(change.offset),
        )
        facts.append(
            f"values are converted from {given} to {needed}: {', '.join(filter(None, how))}"
        )
    elif given and needed:
        facts.append(f"values are in {given}, and need no conversion")
    elif given:
        guesses.append(
            f"the model's equivalents, which have no units, are in {given} as the values are."
        )
    elif needed and not options.reader.simulated:
        guesses.append(
            f"the values have no units, and are in {needed}. The stream's units decides."
        )
    facts += stream.errors.describe(given)
    found = {"units": needed or given, "understood": facts, "assumptions": guesses}
    return found | {"quantity": stream.observed.quantity or None, "way": stream.observed.steps}
