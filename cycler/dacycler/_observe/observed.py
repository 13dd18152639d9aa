"""What a stream observes: a variable of the state, or a quantity that is derived from some."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from dacycler._config.sections import Config, StreamOptions
from dacycler._core.quantities import (
    ALONG_THE_GRID,
    AT_A_STATION,
    AT_THE_SEA_SURFACE,
    UNITS,
    canonical,
    is_of_one_kind,
    is_of_the_surface,
    is_same_quantity,
)
from dacycler._core.remarks import Remarks, assumed, warn
from dacycler._grid.grid import Variable
from dacycler._physics.fields import Computed, Stated, Turned, converted
from dacycler._physics.ways import Physics, Way
from dacycler._reading.columns import VERTICALS


@dataclass(frozen=True)
class Observed:
    """What a stream's observations are compared with."""

    anchor: str
    """The variable of the state that the stream counts as, for localization and in the archive."""
    variable: Variable
    """The observed quantity as if it were a variable: its name, units, mesh and levels."""
    quantity: str = ""
    """The quantity of the equivalents before any operator, if it is known."""
    way: Way | None = None
    """How it is computed, unless it is the anchor as that is."""
    of_reader: str = ""
    """The quantity that the reader gave, if that has decided the way."""
    in_files: str = ""
    """The quantity that the files are expected to hold, if it is known."""
    steps: list[str] = field(default_factory=list)
    """The way, in the phrases that `check` prints."""
    guesses: list[str] = field(default_factory=list)

    @property
    def is_top_of_levels(self) -> bool:
        """Whether it is of the sea's surface, and taken from the model's levels."""
        on_levels = self.way is not None and self.way.among.has_levels
        return on_levels and self.quantity in AT_THE_SEA_SURFACE

    @property
    def is_derived(self) -> bool:
        """Whether the equivalents are other than one variable of the state."""
        return self.way is not None and not isinstance(self.way.field, Stated | Turned)


def observed_by(
    config: Config, physics: Physics, remarks: Remarks, recorded: Mapping[str, str] | None
) -> list[Observed]:
    """Settle what each stream observes. `recorded` stands in for what the readers would say."""
    found = []
    for options in config.observations:
        with remarks.listening(options.name):
            if options.variable is not None:
                physics.sources.grid.find(options.variable, options, "variable")
            said = _said(options) if recorded is None else recorded.get(options.name, "")
            observed = _observed(options, physics, said)
            in_files = said or observed.quantity * keeps_quantity(options)
            found.append(replace(observed, in_files=in_files))
    parts = (part for observed in found if observed.way for part in observed.way.field.tree())
    used = [part.formula for part in parts if isinstance(part, Computed)]
    for derivation, formulas in physics.named_formulas:
        if not any(formula is other for formula in formulas for other in used):
            warn(
                derivation.plugin_name, "no stream's quantity is derived through it.", lasting=True
            )
    return found


def way_to(options: StreamOptions, physics: Physics, quantity: str, key: str) -> Way:
    """Find the way to a quantity, or refuse the key of the stream that has asked for it."""
    like, at_surface = options.variable or "", options.reader.reads_the_surface(options.select)
    for name in filter(None, (AT_A_STATION.get(quantity), quantity)):
        way = physics.way_to(name, like, at_surface) or (
            physics.way_from(like, name) if like else None
        )
        if way is not None:
            break
    else:
        raise options.fault(physics.lacking(quantity, like), key)
    sources = physics.sources
    names = [getattr(part, "name", "") for part in way.field.tree()]
    if not way.state and (apart := [name for name in names if name and sources.changes(name)]):
        raise options.fault(
            f"{quantity} comes from {', '.join(dict.fromkeys(apart))} alone, and the analysis "
            "could not change it. Add that to the variables of the state.",
            key,
        )
    return way


def ways_for_operator(
    options: StreamOptions, observed: Observed, physics: Physics
) -> dict[str, Way]:
    """Find the quantities that a stream's operator names beside the model's variables."""
    grid, name, ways = physics.sources.grid, observed.variable.name, {}
    for other in options.operator.variables(name) if options.operator else ():
        if other != name and other not in grid.variables:
            if (way := physics.way_to(canonical(other))) is None:
                grid.find(other, options, "variable")
            else:
                ways[other] = way._replace(field=physics.sources.settled(way.field))
    return ways


def _said(options: StreamOptions) -> str:
    """Ask the reader, unless the stream's operator makes something else of the variable."""
    if not keeps_quantity(options) and (options.variable or options.quantity):
        return ""
    return canonical(
        options.reader.quantity_read(options.select, options.quantity or options.variable)
    )


def keeps_quantity(options: StreamOptions) -> bool:
    """Tell whether a stream's values are of the same quantity as what its operator is given."""
    return options.operator is None or options.operator.keeps_quantity()


def _observed(options: StreamOptions, physics: Physics, said: str) -> Observed:
    if options.variable and not options.quantity:
        return _of_variable(options, options.variable, physics, said)
    quantity = canonical(options.quantity) or said
    if not quantity:
        raise options.fault(
            "it needs a quantity, such as air_temperature, or else a variable of the model. Its "
            f"reader does not tell what {options.select or 'its files hold, without a select'}"
            f"{' is' * bool(options.select)}."
        )
    if said and not is_same_quantity(said, quantity):
        warn(
            options.name,
            f"its files hold {said}, which is taken for the stream's quantity, {quantity}. To have "
            f"the model converted to what was observed, set quantity to {said}.",
            lasting=True,
        )
    way = way_to(options, physics, quantity, "quantity" if options.quantity else "select")
    _doubt(options, way, quantity, physics)
    observed = _derived(way, quantity, quantity, physics, keep_units=False)
    return replace(observed, of_reader="" if options.quantity else said)


def _of_variable(options: StreamOptions, name: str, physics: Physics, said: str) -> Observed:
    """Settle a stream that names a variable. `said` is the quantity that its reader gives."""
    variable, held = physics.sources.variables[name], physics.sources.quantity(name)
    plain = variable.mesh.rectilinear and not variable.mesh.projection
    turned = ALONG_THE_GRID.get(held, held) if variable.vector or plain else held
    plainly = Observed(name, variable, turned)
    if said and not held:
        setting = f"grid: {{attributes: {{{name}: {{standard_name: NAME}}}}}}"
        guess = f"{name} is {said}, as the files' values are. If it is not, set {setting}."
        return replace(plainly, guesses=[guess])
    as_it_is = options.operator is None and not options.reader.simulated
    if not said and as_it_is and held.startswith(("wrf_", "perturbation_")):
        text = f"{name} is {held}, a departure from a base state, and is compared as it is."
        remedy = "For the whole, set a quantity such as air_temperature in place of variable."
        return replace(plainly, guesses=[f"{text} {remedy}"])
    at_station = said == held and said in AT_A_STATION
    if at_station and (way := physics.way_from(name, AT_A_STATION[said])):
        observed = _derived(way, said, name, physics, keep_units=True, anchor=name)
        return replace(observed, of_reader=said)
    if not said or said == held or is_same_quantity(turned, said):
        return plainly
    return _converted(options, variable, physics, said) or plainly


def _converted(
    options: StreamOptions, variable: Variable, physics: Physics, said: str
) -> Observed | None:
    """Convert a variable to the quantity that the reader gives, or warn that it cannot be."""
    name, held = variable.name, physics.sources.quantity(variable.name)
    wanted = AT_THE_SEA_SURFACE.get(said, (said,))[0] if variable.rows > 1 else said
    way = physics.way_from(name, wanted)
    if way is not None and not _names_lost_levels(options, variable, way.variable):
        observed = _derived(way, wanted, name, physics, keep_units=True, anchor=name)
        if (nearer := _of_its_kind(way, wanted, physics)) and name not in nearer:
            warn(
                options.name,
                f"its files hold {said}, which comes from {nearer[0]} rather than from {name}, "
                f"which is {held}. Check its select and its variable.",
                lasting=True,
            )
        return replace(observed, of_reader=said)
    lack = "" if way or physics.way_to(wanted) else f" But {physics.lacking(wanted)}"
    where = "beside" if physics.way_to(wanted, name) else "in place of"
    warn(
        options.name,
        f"its files hold {said}, and {name} is {held}. They are compared as they are. To convert "
        f"the model, set quantity: {said} {where} variable.{lack}",
        lasting=True,
    )
    return None


def _names_lost_levels(options: StreamOptions, variable: Variable, result: Variable) -> bool:
    """Tell whether the reader's options give levels that a derived quantity does not have."""
    named = {*getattr(options.reader, "constants", ()), *getattr(options.reader, "columns", ())}
    levels = {*VERTICALS, *variable.coordinates} - {*result.coordinates}
    return result.coordinates != variable.coordinates and bool(named & levels)


def _derived(
    way: Way, quantity: str, name: str, physics: Physics, keep_units: bool, anchor: str = ""
) -> Observed:
    """Describe a way's result. It is in the units of its chief variable, if it is of that kind."""
    sources = physics.sources
    candidates = [*_of_its_kind(way, quantity, physics), *way.state, way.among.variable.name]
    anchor = anchor or candidates[0]
    anchor = anchor if anchor in sources.grid.variables else next(iter(sources.grid.variables))
    held, steps, result = sources.quantity(anchor), way.steps(), way.field
    alike = is_of_one_kind(held, quantity)
    alike |= keep_units and "salinity" in held and "salinity" in quantity
    units = sources.units(anchor) if alike else result.units
    result = converted(result, units)
    variable = sources.variables[result.name] if isinstance(result, Turned) else way.variable
    attrs = {"standard_name": quantity} | ({"units": units} if units else {})
    way = way._replace(field=sources.settled(result))
    return Observed(anchor, replace(variable, name=name, attrs=attrs), quantity, way, steps=steps)


def _of_its_kind(way: Way, quantity: str, physics: Physics) -> list[str]:
    """List the variables on a way that are other forms of the quantity that it leads to."""
    sources = physics.sources
    alike = (name for name in way.state if is_of_one_kind(sources.quantity(name), quantity))
    return [name for name in alike if sources.variables[name].rows >= way.field.rows]


def _doubt(options: StreamOptions, way: Way, quantity: str, physics: Physics) -> None:
    """Say which choices were made, where the model has several variables that would serve."""
    if options.variable:
        return
    for name in way.state:
        if others := way.among.rivals.get(name):
            text = f"{name} is used, and not {', '.join(others)}, which has the same quantity."
            assumed(options.name, f"{text} The stream's variable decides.")
    flat = way.field.rows == 1 and not way.among.has_levels and not is_of_the_surface(quantity)
    aloft = any(variable.rows > 1 for variable in physics.sources.grid.variables.values())
    aloft &= not options.reader.reads_the_surface(options.select)
    if flat and aloft and UNITS.get(quantity) not in (None, "Pa") and "sea_ice" not in quantity:
        text = f"the observations are at the level of {way.state[0] if way.state else quantity}"
        assumed(
            options.name,
            f"{text}, as the model's levels do not give {quantity}. Naming that as the stream's "
            "variable confirms it.",
        )
    if quantity in AT_A_STATION and way.field.quantity == quantity and not options.reader.simulated:
        assumed(
            options.name,
            "the stations are at the model's surface, since the model has no surface_altitude.",
        )
