"""Everything that a plugin needs. The built-in plugins import nothing else of dacycler."""

from dacycler._archive.ingested import ingested, ingested_as
from dacycler._core.angles import nearest_turn
from dacycler._core.arrays import Array, Integers, Mask, kernel
from dacycler._core.calendar import NO_TIME, Calendar
from dacycler._core.errors import InputError, RunError, suggest
from dacycler._core.log import log
from dacycler._core.moments import moments
from dacycler._core.observations import Observations
from dacycler._core.quantities import is_quantity
from dacycler._core.random import Random
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.schedule import Schedule, Window
from dacycler._core.text import explaining, open_bytes, unicode_encoding
from dacycler._core.time_units import TimeUnits, decode_times
from dacycler._core.units import Conversion, conversion, is_salinity, usual_unit
from dacycler._export.export import export
from dacycler._grid.axis import Axis, longitude_axis
from dacycler._grid.described import GridOptions, VariableOptions
from dacycler._grid.geometry import SPHERE, Geometry
from dacycler._grid.grid import Coordinate, Grid, Variable
from dacycler._grid.levels import level_at
from dacycler._grid.mesh import Drifting, Mesh
from dacycler._grid.projection import Projection, mapping_name
from dacycler._grid.stencil import interpolate
from dacycler._grid.tiles import Span
from dacycler._grid.vertical import Measure, depth_of, measure_of
from dacycler._grid_metadata.dataset import MEMBER_DIMS, grid_of_dataset, is_gridded
from dacycler._grid_metadata.hints import GridHints
from dacycler._grid_metadata.horizontal import role_of
from dacycler._grid_metadata.matching import Match, Matcher
from dacycler._interfaces.anamorphosis import Transform, Warp
from dacycler._interfaces.autodiff import JaxModel
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.covariance import Climate, Covariance, CovarianceOperator, Covariances
from dacycler._interfaces.derivation import Adjoint, ColumnFormula, Derivation, Formula, Tangent
from dacycler._interfaces.derivatives import (
    DifferentiableModel,
    DifferentiableOperator,
    Forward,
    Linearised,
    Trajectory,
)
from dacycler._interfaces.hooks import (
    API_VERSION,
    Commit,
    Observer,
    ObserverHooks,
    PackageHooks,
    hookimpl,
)
from dacycler._interfaces.inflation import Adjust, Inflating, Inflation
from dacycler._interfaces.initial import Initial, Outset
from dacycler._interfaces.model import Leg, Model
from dacycler._interfaces.operator import Annotate, Operator
from dacycler._interfaces.problem import Members, Problem, Screened, Setting, Start, Tile, Update
from dacycler._interfaces.program import Job, ProgramModel
from dacycler._interfaces.qc_filter import Filter, Screening, Verdict
from dacycler._interfaces.reader import Reader, Request, Source
from dacycler._interfaces.scheme import Analysis, Derivatives, Needs, Resampling, Scheme, Sliding
from dacycler._localization.columns import column_space, layer_anomalies, reverse_axes
from dacycler._localization.local_analysis import LocalAnalysis
from dacycler._localization.localizer import (
    Localizer,
    LocalWeights,
    ObservationIndex,
    TileLayers,
    layer_point,
    search_space,
    weigh_near,
)
from dacycler._localization.options import Localization, LocalizationMethod
from dacycler._localization.rules import Gain, ensemble_weights
from dacycler._localization.search import SearchTree, find_near
from dacycler._localization.sums import LocalizedSum, tapered_sum
from dacycler._options.base import Options
from dacycler._options.limits import Limits
from dacycler._options.values import HOUR, SECOND, Distance, Duration, Location, Time
from dacycler._programs.launch import NETCDF_LOCK
from dacycler._reading.file_reader import Contents, FileReader
from dacycler._reading.flag_codes import flag_code, flag_text

__all__ = [
    "API_VERSION",
    "HOUR",
    "MEMBER_DIMS",
    "NETCDF_LOCK",
    "NO_TIME",
    "SECOND",
    "SPHERE",
    "Adjoint",
    "Adjust",
    "Analysis",
    "Annotate",
    "Array",
    "Axis",
    "Calendar",
    "Climate",
    "ColumnFormula",
    "Commit",
    "Contents",
    "Conversion",
    "Coordinate",
    "Covariance",
    "CovarianceOperator",
    "Covariances",
    "Derivation",
    "Derivatives",
    "DifferentiableModel",
    "DifferentiableOperator",
    "Distance",
    "Drifting",
    "Duration",
    "FileReader",
    "Filter",
    "Formula",
    "Forward",
    "Gain",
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
    "LocalAnalysis",
    "LocalWeights",
    "Localization",
    "LocalizationMethod",
    "LocalizedSum",
    "Localizer",
    "Location",
    "Mask",
    "Match",
    "Matcher",
    "Measure",
    "Members",
    "Mesh",
    "Model",
    "Needs",
    "ObservationIndex",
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
    "SearchTree",
    "Setting",
    "Sliding",
    "Source",
    "Span",
    "Start",
    "Tangent",
    "Tile",
    "TileLayers",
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
    "column_space",
    "conversion",
    "decode_times",
    "depth_of",
    "ensemble_weights",
    "explaining",
    "export",
    "find_near",
    "flag_code",
    "flag_text",
    "grid_of_dataset",
    "hookimpl",
    "ingested",
    "ingested_as",
    "interpolate",
    "is_gridded",
    "is_quantity",
    "is_salinity",
    "kernel",
    "layer_anomalies",
    "layer_point",
    "level_at",
    "log",
    "longitude_axis",
    "mapping_name",
    "measure_of",
    "moments",
    "nearest_turn",
    "open_bytes",
    "reverse_axes",
    "role_of",
    "search_space",
    "suggest",
    "tapered_sum",
    "understood",
    "unicode_encoding",
    "usual_unit",
    "warn",
    "weigh_near",
]
