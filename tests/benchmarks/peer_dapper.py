"""Run in DAPPER's environment: time a Lorenz-96 cycle with its default statistics."""

import json
import sys
import time

import dapper
import dapper.tools.progressbar
import numpy as np
from dapper.da_methods import LETKF, EnKF, Var4D, iEnKS
from dapper.mods import Operator
from dapper.mods.Lorenz96.sakov2008 import HMM

CYCLES = 500

dapper.tools.progressbar.disable_progbar = True
dapper.set_seed(3000)
HMM.tseq.Ko = CYCLES - 1
truth, observations = HMM.simulate()
method = {
    "letkf": LETKF(N=10, loc_rad=6, infl=1.04, rot=True),
    "etkf": EnKF("Sqrt", N=24, infl=1.02, rot=True),
    "4dvar": Var4D(xB=0.01, Lag=4, wtol=1e-5),
    "ienks": iEnKS("Sqrt", N=20, xN=2, Lag=4, wtol=1e-5),
}[sys.argv[1]]
if sys.argv[1] == "4dvar":  # It asks the operator of one time for that of a time once more.
    Operator.__call__ = lambda operator, x, *more: (
        operator.model(x, *more) if np.ndim(x) else operator
    )
began = time.perf_counter()
method.assimilate(HMM, truth, observations)
print(json.dumps({"seconds": (time.perf_counter() - began) / CYCLES}))
