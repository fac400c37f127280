"""The built-in back ends: conic, matrix equation and sparse solvers."""
