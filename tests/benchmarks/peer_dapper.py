"""Run in DAPPER's environment: time a Lorenz-96 cycle with its default statistics."""

import json
import sys
import time

import dapper
import dapper.tools.progressbar
from dapper.da_methods import LETKF, EnKF
from dapper.mods.Lorenz96.sakov2008 import HMM

CYCLES = 500

dapper.tools.progressbar.disable_progbar = True
dapper.set_seed(3000)
HMM.tseq.Ko = CYCLES - 1
truth, observations = HMM.simulate()
method = {
    "letkf": LETKF(N=10, loc_rad=6, infl=1.04, rot=True),
    "etkf": EnKF("Sqrt", N=24, infl=1.02, rot=True),
}[sys.argv[1]]
began = time.perf_counter()
method.assimilate(HMM, truth, observations)
print(json.dumps({"seconds": (time.perf_counter() - began) / CYCLES}))
