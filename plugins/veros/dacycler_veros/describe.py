"""A script that sets up a Veros model, and saves its grid and a restart of its first state.

Its arguments are the set-up's file and its settings as JSON. It writes in the working folder.
"""

import json
import runpy
import sys

import numpy as np

if __name__ == "__main__":
    from veros.restart import write_restart
    from veros.veros import VerosSetup

    classes = [value for value in runpy.run_path(sys.argv[1]).values() if isinstance(value, type)]
    (setup,) = {cls for cls in classes if issubclass(cls, VerosSetup) and cls is not VerosSetup}
    model = setup(override=json.loads(sys.argv[2]) | {"restart_output_filename": "first.h5"})
    model.setup()
    write_restart(model.state, force=True)
    fields = ("xt", "xu", "yt", "yu", "zt", "maskT", "maskU", "maskV")
    options = ("dt_tracer", "enable_cyclic_x", "coord_degree")
    found = {name: getattr(model.state.variables, name) for name in fields}
    np.savez("grid.npz", **found, **{name: getattr(model.state.settings, name) for name in options})
