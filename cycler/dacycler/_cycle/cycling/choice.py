"""Chooses the kind of cycling, from what the scheme needs and the config asks."""

from dacycler._config.sections import Config
from dacycler._core.memory import Owners
from dacycler._cycle.cycling.base import Cycling
from dacycler._cycle.cycling.filter import Filter
from dacycler._cycle.cycling.iau import Iau
from dacycler._cycle.cycling.particles import Particles
from dacycler._cycle.cycling.sliding import SlidingWindow
from dacycler._interfaces.scheme import Needs


def choose_cycling(config: Config, needs: Needs, step: int, owners: Owners) -> Cycling:
    """Choose the cycling. `compatibility.py` has refused any config that fits two kinds."""
    if needs.sliding:
        return SlidingWindow(needs, needs.sliding)
    if needs.weighted:
        return Particles(needs, config.analysis.plugin_name, owners)
    if config.incremental_update:
        return Iau(needs, config.incremental_update, config.cycle.interval, step)
    return Filter(needs)
