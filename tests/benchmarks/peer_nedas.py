"""Run in NEDAS's environment: time its compiled ETKF update, with the NumPy loop's search."""

import json
import sys
import time

import numpy as np
from NEDAS.assim_tools.assimilators.ETKF.core import local_analysis_main
from NEDAS.assim_tools.localization.distance_based import gaspari_cohn_func

from problem import Case, local_observations, numpy_loop


def analyse(case, members, places, value, columns, eigen):
    equivalents, rotation = members[:, 0, *places.T], np.eye(case.members)
    analysis = np.array([members[:, :, y, x] for y, x in columns])
    flat = np.zeros(case.values)
    for state, (near, tapers) in zip(analysis, local_observations(places, columns), strict=True):
        ones = np.ones(len(near))
        reports = (equivalents[:, near], value[near], case.error * ones, np.sqrt(tapers))
        untapered = (flat, 0 * ones, ones, gaspari_cohn_func)  # In height, and in time.
        impact = np.ones((len(near), case.values))
        local_analysis_main(state, *reports, *untapered, *untapered, impact, rotation, eigen)
    return analysis


case = Case(**json.loads(sys.argv[1]))
inputs, columns, best = case.make(), case.sample(), np.inf
for eigen in (True, False):
    analyse(case, *inputs, columns[:1], eigen)
    began = time.perf_counter()
    analysis = analyse(case, *inputs, columns, eigen)
    best = min(best, (time.perf_counter() - began) / len(columns))
difference = np.abs(analysis - numpy_loop(*inputs, case.error, columns)).max()
print(json.dumps({"seconds": best, "difference": difference}))
