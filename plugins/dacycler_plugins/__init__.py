"""The built-in plugins and examples. They come in by entry point, as anyone else's would."""

from pathlib import Path

from dacycler.api import Plugin, hookimpl
from dacycler_plugins.covariances.sampled import Climatological
from dacycler_plugins.covariances.stationary import Diagonal, Gaussian, Matern
from dacycler_plugins.filters import Background, Duplicates, Range, Withhold
from dacycler_plugins.inflations.adaptive import Adaptive
from dacycler_plugins.inflations.fixed import Additive, Multiplicative, RFactor, Rtpp, Rtps
from dacycler_plugins.inflations.rotation import Rotation
from dacycler_plugins.initial.drawn import Climatology, Perturbed
from dacycler_plugins.initial.file import File
from dacycler_plugins.models.advection import Advection
from dacycler_plugins.models.kuramoto import KuramotoSivashinsky
from dacycler_plugins.models.lorenz import Lorenz63, Lorenz96, TwoScaleLorenz96
from dacycler_plugins.models.persistence import Persistence
from dacycler_plugins.operators import Linear, WindSpeed
from dacycler_plugins.readers.csv.reader import Csv
from dacycler_plugins.readers.synthetic import Synthetic
from dacycler_plugins.schemes.enkf import Denkf, Eakf, Enkf, Enoi
from dacycler_plugins.schemes.etkf import Enks, Etkf, FiniteSize, Letkf
from dacycler_plugins.schemes.ienks import Ienks
from dacycler_plugins.schemes.kalman import ExtendedKalman, Kalman
from dacycler_plugins.schemes.none import NoAnalysis
from dacycler_plugins.variational.eda import Eda
from dacycler_plugins.variational.schemes import (
    EnVar,
    FourDEnVar,
    FourDVar,
    Interpolation,
    ThreeDVar,
)


@hookimpl
def dacycler_plugins() -> list[type[Plugin]]:
    return [
        *(Advection, KuramotoSivashinsky, Lorenz63, Lorenz96, Persistence, TwoScaleLorenz96),
        *(Climatological, Diagonal, Gaussian, Matern),
        *(Climatology, File, Perturbed),
        *(Csv, Synthetic),
        *(Linear, WindSpeed),
        *(Background, Duplicates, Range, Withhold),
        *(Denkf, Eakf, Enkf, Enks, Enoi, Etkf, FiniteSize, Letkf, NoAnalysis),
        *(Eda, EnVar, FourDEnVar, FourDVar, Interpolation, ThreeDVar),
        *(ExtendedKalman, Ienks, Kalman),
        *(Adaptive, Additive, Multiplicative, RFactor, Rotation, Rtpp, Rtps),
    ]


@hookimpl
def dacycler_examples() -> dict[str, Path]:
    configs = Path(__file__).with_name("examples").glob("*/*.yaml")
    return {config.stem: config.parent for config in configs}
