"""The built-in plugins and examples. They come in by entry point, as anyone else's would."""

from pathlib import Path

from dacycler.api import Plugin, hookimpl
from dacycler_plugins.anamorphosis import Empirical, Log, Logit
from dacycler_plugins.covariances.sampled import Climatological
from dacycler_plugins.covariances.stationary import Diagonal, Gaussian, Matern
from dacycler_plugins.derivations.air import Air, Wrf
from dacycler_plugins.derivations.hydrostatic import Hydrostatic
from dacycler_plugins.derivations.ice import SeaIce
from dacycler_plugins.derivations.sea import Teos10
from dacycler_plugins.derivations.sea_level import MeanDynamicTopography, SeaLevel
from dacycler_plugins.external.functions import PythonModel, PythonOperator
from dacycler_plugins.external.program import External
from dacycler_plugins.inflations.adaptive import Adaptive
from dacycler_plugins.inflations.fixed import Additive, Multiplicative, RFactor, Rtpp, Rtps
from dacycler_plugins.inflations.rotation import Rotation
from dacycler_plugins.initial.drawn import Climatology, Perturbed
from dacycler_plugins.initial.file import File
from dacycler_plugins.models.advection import Advection
from dacycler_plugins.models.coupled import Coupled
from dacycler_plugins.models.drifters import Drifters
from dacycler_plugins.models.kuramoto import KuramotoSivashinsky
from dacycler_plugins.models.lorenz import Lorenz63, Lorenz96, TwoScaleLorenz96
from dacycler_plugins.models.persistence import Persistence
from dacycler_plugins.models.quasigeostrophic import QuasiGeostrophic
from dacycler_plugins.models.replay import Replay
from dacycler_plugins.models.tracer import Tracer
from dacycler_plugins.operators.column import AveragingKernel, Radiance, VerticalIntegral
from dacycler_plugins.operators.height import HeightCorrection
from dacycler_plugins.operators.point import Linear, Nearest, TimeAverage, WindDirection, WindSpeed
from dacycler_plugins.publish import Netcdf
from dacycler_plugins.quality_control.boxes import Superob, Thin
from dacycler_plugins.quality_control.departures import Background, Buddy, Moderate
from dacycler_plugins.quality_control.lists import Blocklist, Monitor, Withhold
from dacycler_plugins.quality_control.reports import Duplicates, Incoming, Range, Stuck
from dacycler_plugins.readers.archived import Archived
from dacycler_plugins.readers.argo import Argo
from dacycler_plugins.readers.bufr import Bufr
from dacycler_plugins.readers.cf import Cf
from dacycler_plugins.readers.csv.reader import Csv, Parquet
from dacycler_plugins.readers.dart import Dart
from dacycler_plugins.readers.ioda import Ioda
from dacycler_plugins.readers.roms import Roms
from dacycler_plugins.readers.synthetic import Synthetic
from dacycler_plugins.schemes.ensemble.enkf import Denkf, Eakf, Enkf, Enoi
from dacycler_plugins.schemes.ensemble.etkf import Enks, Etkf, FiniteSize, Letkf
from dacycler_plugins.schemes.ensemble.ienks import Ienks
from dacycler_plugins.schemes.kalman.filter import ExtendedKalman, Kalman
from dacycler_plugins.schemes.kalman.unstable import UnstableFourDVar, UnstableKalman
from dacycler_plugins.schemes.none import NoAnalysis
from dacycler_plugins.schemes.particles.filter import Particles
from dacycler_plugins.schemes.particles.local import LocalParticles, ParticleKalman
from dacycler_plugins.schemes.variational.eda import Eda
from dacycler_plugins.schemes.variational.schemes import (
    EnVar,
    FourDEnVar,
    FourDVar,
    Interpolation,
    ThreeDVar,
)


@hookimpl
def dacycler_plugins() -> list[type[Plugin]]:
    return [
        *(Advection, KuramotoSivashinsky, Lorenz63, Lorenz96, TwoScaleLorenz96),
        *(External, Persistence, PythonModel, QuasiGeostrophic, Replay),
        *(Climatological, Diagonal, Gaussian, Matern),
        *(Climatology, File, Perturbed),
        *(Archived, Argo, Bufr, Cf, Csv, Dart, Ioda, Parquet, Roms, Synthetic),
        *(Air, Hydrostatic, MeanDynamicTopography, SeaIce, SeaLevel, Teos10, Wrf),
        *(Linear, Nearest, PythonOperator, TimeAverage, WindDirection, WindSpeed),
        *(AveragingKernel, HeightCorrection, Radiance, VerticalIntegral),
        *(Blocklist, Duplicates, Incoming, Monitor, Range, Stuck, Withhold),
        *(Background, Buddy, Moderate, Superob, Thin),
        *(Denkf, Eakf, Enkf, Enks, Enoi, Etkf, FiniteSize, Letkf, NoAnalysis),
        *(Eda, EnVar, FourDEnVar, FourDVar, Interpolation, ThreeDVar),
        *(ExtendedKalman, Ienks, Kalman),
        *(Adaptive, Additive, Multiplicative, RFactor, Rotation, Rtpp, Rtps),
        *(Coupled, Drifters, Tracer),
        *(LocalParticles, ParticleKalman, Particles, UnstableFourDVar, UnstableKalman),
        *(Empirical, Log, Logit),
        Netcdf,
    ]


@hookimpl
def dacycler_examples() -> dict[str, Path]:
    configs = Path(__file__).with_name("examples").glob("*/*.yaml")
    return {config.stem: config.parent for config in configs}
