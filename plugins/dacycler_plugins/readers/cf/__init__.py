"""CF netCDF: discrete sampling geometries, swaths and gridded products.

All are read alike. Each value has an index along its variable's dimensions, and through any
ragged links along further ones. Whatever variable lies along those has a value for it.
"""

from dacycler_plugins.readers.cf.reader import Cf

__all__ = ["Cf"]
