"""What a model's file tells beyond the state: other fields, and how its levels are computed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from dacycler._core.arrays import Array

if TYPE_CHECKING:
    from dacycler._grid.grid import Variable


class Named(NamedTuple):
    """A term of a recipe that is one of the file's fields, times a factor."""

    name: str
    scale: float


class Recipe(NamedTuple):
    """How a variable's levels follow from the file's fields, in the units of its `vertical`."""

    function: Callable[..., Array]
    """It takes the terms by keyword, as arrays (level or 1, column or 1)."""
    terms: Mapping[str, Named | Array]


class Thickness(NamedTuple):
    """Levels that are the middles of layers, which are stacked downwards from the sea's surface."""

    name: str
    """The field of thicknesses."""
    metres: float
    """The metres in its unit."""
    upwards: bool
    """True if the first layer is the deepest."""
    middles: Array
    """For each layer, the share of its thickness that lies above its level."""


@dataclass(frozen=True, eq=False)
class FileFacts:
    """The facts of the file that a grid was read from. They are not sent to workers."""

    place: str = ""
    """The file's name, for messages."""
    quantities: Mapping[str, str] = field(default_factory=dict)
    """The quantity of each field that has no standard name, but is known by other signs."""
    others: Mapping[str, "Variable"] = field(default_factory=dict)
    """The fields that are not in the state, and that a derivation or a recipe may need."""
    first: Mapping[str, Array] = field(default_factory=dict)
    """The first member's values (row, column) of those, and of such fields of the state."""
    levels: Mapping[str, Recipe | Thickness] = field(default_factory=dict)
    """By variable, how its levels are computed."""
    bounds: Mapping[str, Array] = field(default_factory=dict)
    """By dimension, the CF bounds of the cells around fixed levels."""
    read: "Callable[[Variable, int], Array] | None" = None
    """A picklable function that reads one of the `others` (point,) for a member."""

    def __reduce__(self) -> tuple[Any, ...]:
        return FileFacts, ()


NO_FACTS = FileFacts()
