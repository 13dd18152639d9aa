"""The variational schemes: 3D-Var, 4D-Var, hybrid EnVar, 4DEnVar and the EDA."""
