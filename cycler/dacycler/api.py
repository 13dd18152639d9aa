"""Everything that a plugin needs. The built-in plugins import nothing else of dacycler."""

from dacycler._archive.ingested import ingested
from dacycler._arrays import Array, Integers, Mask, kernel
from dacycler._calendar import NO_TIME, Calendar
from dacycler._config.limits import Limits
from dacycler._config.options import Options
from dacycler._config.values import HOUR, SECOND, Distance, Duration, Location, Time
from dacycler._errors import InputError, RunError, suggest
from dacycler._export.export import export
from dacycler._grid.axis import Axis, longitude_axis
from dacycler._grid.dataset import MEMBER_DIMS, grid_of_dataset, is_gridded
from dacycler._grid.described import GridOptions, VariableOptions
from dacycler._grid.geometry import SPHERE, Geometry
from dacycler._grid.grid import Coordinate, Grid, Variable
from dacycler._grid.hints import GridHints
from dacycler._grid.horizontal import role_of
from dacycler._grid.levels import level_at
from dacycler._grid.matching import Match, Matcher
from dacycler._grid.mesh import Drifting, Mesh
from dacycler._grid.projection import Projection, mapping_name
from dacycler._grid.stencil import interpolate
from dacycler._grid.tiles import Span
from dacycler._grid.vertical import Measure, depth_of, measure_of
from dacycler._log import log
from dacycler._moments import moments
from dacycler._observations import Observations
from dacycler._plugins.analysis import Analysis, Derivatives, Needs, Resampling, Scheme, Sliding
from dacycler._plugins.autodiff import JaxModel
from dacycler._plugins.base import Plugin
from dacycler._plugins.derivatives import (
    DifferentiableModel,
    DifferentiableOperator,
    Forward,
    Linearised,
    Trajectory,
)
from dacycler._plugins.files import Contents, FileReader
from dacycler._plugins.filtering import Filter, Screening, Verdict
from dacycler._plugins.flag_codes import flag_code, flag_text
from dacycler._plugins.hooks import (
    API_VERSION,
    Commit,
    Observer,
    ObserverHooks,
    PackageHooks,
    hookimpl,
)
from dacycler._plugins.inflating import Adjust, Inflating, Inflation
from dacycler._plugins.observing import Annotate, Operator, Reader, Request, Source
from dacycler._plugins.problem import Members, Problem, Screened, Setting, Start, Tile, Update
from dacycler._plugins.program import Job, ProgramModel
from dacycler._plugins.state import (
    Climate,
    Covariance,
    CovarianceOperator,
    Covariances,
    Initial,
    Leg,
    Model,
    Outset,
)
from dacycler._plugins.transforming import Transform, Warp
from dacycler._programs.launch import NETCDF_LOCK
from dacycler._random import Random
from dacycler._remarks import assumed, understood, warn
from dacycler._schedule import Schedule, Window
from dacycler._text import explaining, open_bytes, unicode_encoding
from dacycler._time_units import TimeUnits, decode_times
from dacycler._units import Conversion, conversion, is_salinity, usual_unit

__all__ = [
    "API_VERSION",
    "HOUR",
    "MEMBER_DIMS",
    "NETCDF_LOCK",
    "NO_TIME",
    "SECOND",
    "SPHERE",
    "Adjust",
    "Analysis",
    "Annotate",
    "Array",
    "Axis",
    "Calendar",
    "Climate",
    "Commit",
    "Contents",
    "Conversion",
    "Coordinate",
    "Covariance",
    "CovarianceOperator",
    "Covariances",
    "Derivatives",
    "DifferentiableModel",
    "DifferentiableOperator",
    "Distance",
    "Drifting",
    "Duration",
    "FileReader",
    "Filter",
    "Forward",
    "Geometry",
    "Grid",
    "GridHints",
    "GridOptions",
    "Inflating",
    "Inflation",
    "Initial",
    "InputError",
    "Integers",
    "JaxModel",
    "Job",
    "Leg",
    "Limits",
    "Linearised",
    "Location",
    "Mask",
    "Match",
    "Matcher",
    "Measure",
    "Members",
    "Mesh",
    "Model",
    "Needs",
    "Observations",
    "Observer",
    "ObserverHooks",
    "Operator",
    "Options",
    "Outset",
    "PackageHooks",
    "Plugin",
    "Problem",
    "ProgramModel",
    "Projection",
    "Random",
    "Reader",
    "Request",
    "Resampling",
    "RunError",
    "Schedule",
    "Scheme",
    "Screened",
    "Screening",
    "Setting",
    "Sliding",
    "Source",
    "Span",
    "Start",
    "Tile",
    "Time",
    "TimeUnits",
    "Trajectory",
    "Transform",
    "Update",
    "Variable",
    "VariableOptions",
    "Verdict",
    "Warp",
    "Window",
    "assumed",
    "conversion",
    "decode_times",
    "depth_of",
    "explaining",
    "export",
    "flag_code",
    "flag_text",
    "grid_of_dataset",
    "hookimpl",
    "ingested",
    "interpolate",
    "is_gridded",
    "is_salinity",
    "kernel",
    "level_at",
    "log",
    "longitude_axis",
    "mapping_name",
    "measure_of",
    "moments",
    "open_bytes",
    "role_of",
    "suggest",
    "understood",
    "unicode_encoding",
    "usual_unit",
    "warn",
]
