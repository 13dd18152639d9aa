"""Everything that a plugin needs. The built-in plugins import nothing else of dacycler."""

from dacycler._arrays import Array, Integers, Mask, kernel
from dacycler._config.options import Options
from dacycler._config.values import HOUR, SECOND, Distance, Duration, Location, Time
from dacycler._errors import InputError, RunError, suggest
from dacycler._grid.axis import Axis
from dacycler._grid.dataset import grid_of_dataset, is_gridded
from dacycler._grid.described import GridOptions, VariableOptions
from dacycler._grid.geometry import Geometry
from dacycler._grid.grid import Grid, Mesh, Variable
from dacycler._grid.tiles import Span
from dacycler._log import log
from dacycler._moments import moments
from dacycler._observations import Observations, Window
from dacycler._plugins.analysis import Analysis, Derivatives, Needs, Scheme, Sliding
from dacycler._plugins.autodiff import JaxModel
from dacycler._plugins.base import Plugin
from dacycler._plugins.checks import check_model, check_operator
from dacycler._plugins.derivatives import (
    DifferentiableModel,
    DifferentiableOperator,
    Forward,
    Linearised,
    Trajectory,
)
from dacycler._plugins.hooks import Commit, Observer, ObserverHooks, PackageHooks, hookimpl
from dacycler._plugins.inflating import Adjust, Inflating, Inflation
from dacycler._plugins.observing import Filter, Operator, Reader, Request, Screening, Source
from dacycler._plugins.problem import Members, Problem, Screened, Setting, Start, Tile, Update
from dacycler._plugins.state import (
    Covariance,
    CovarianceOperator,
    FreeRun,
    Initial,
    Leg,
    Model,
    Outset,
)
from dacycler._random import Random
from dacycler._text import unicode_encoding

__all__ = [
    "HOUR",
    "SECOND",
    "Adjust",
    "Analysis",
    "Array",
    "Axis",
    "Commit",
    "Covariance",
    "CovarianceOperator",
    "Derivatives",
    "DifferentiableModel",
    "DifferentiableOperator",
    "Distance",
    "Duration",
    "Filter",
    "Forward",
    "FreeRun",
    "Geometry",
    "Grid",
    "GridOptions",
    "Inflating",
    "Inflation",
    "Initial",
    "InputError",
    "Integers",
    "JaxModel",
    "Leg",
    "Linearised",
    "Location",
    "Mask",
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
    "Random",
    "Reader",
    "Request",
    "RunError",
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
    "Trajectory",
    "Update",
    "Variable",
    "VariableOptions",
    "Window",
    "check_model",
    "check_operator",
    "grid_of_dataset",
    "hookimpl",
    "is_gridded",
    "kernel",
    "log",
    "moments",
    "suggest",
    "unicode_encoding",
]
