"""The penalised fit of a design: Newton's method around an exact lasso."""

from ratesmith.glm.solver.newton import TOLERANCE, Solution, Solver, elastic_net, fit

__all__ = ["TOLERANCE", "Solution", "Solver", "elastic_net", "fit"]
