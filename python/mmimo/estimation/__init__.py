"""Channel estimators, one to a file, behind one interface."""

from mmimo.estimation.estimator import Estimate, Estimator
from mmimo.estimation.registry import make_estimator

__all__ = ["Estimate", "Estimator", "make_estimator"]
