"""The penalised fit of a design: Newton's method around an exact lasso."""

# ruff: noqa: F401

from ratesmith.glm.solver.newton import (
    MAX_ITER,
    TOLERANCE,
    Solution,
    Solver,
    elastic_net,
    fit,
    warn_unless_converged,
)
