"""The working-set solver, which has a method for regressions and one for graphical lassos."""

from typing import Any

import equinox as eqx

from ..._problem.form import StandardForm
from ..._problem.graph import Graph
from .._base import Solver
from .graph import ColumnUpdates
from .regression import Regression
from .regression_steps import RegressionSteps


def _delegated(name: str) -> Any:
    return lambda self, form, *arguments: getattr(self._method(form), name)(form, *arguments)


class WorkingSet(Solver):
    """A method for sparse answers, whose cost follows their support and not the whole problem.

    It takes a smooth loss of A x (squared, Huber, logistic) plus a separable or group penalty, for
    a dense or sparse real A, with an intercept or other unpenalised entries. A step checks the
    KKT conditions of every column, and takes proximal Newton steps on the support and the columns
    that violate them most. The working set grows as needed, so the solver takes no arguments.

    It also takes a graphical lasso in which no variable has more than 256 neighbours. A step then
    updates each column of the covariance in turn, on a working set of its own.

    References:
        Massias, Gramfort and Salmon (2018), for working sets. Lee, Sun and Saunders (2014), for
        proximal Newton steps. Friedman, Hastie and Tibshirani (2008), for the graphical lasso.
    """

    _impatient: bool = eqx.field(static=True, default=False, init=False, repr=False)
    merges_sets = True
    _factorises = True
    _preconditions = True
    _unrolls = False

    def _method(self, form: StandardForm) -> Solver:
        if Regression.find(form) is not None:
            return RegressionSteps()
        if Graph.find(form) is not None:
            return ColumnUpdates(self._impatient)
        raise ValueError(
            "WorkingSet takes a graphical lasso, or a smooth loss of A x, for a real matrix A and "
            "a vector x, plus a separable or group penalty of x that is not smooth. Use solver=None"
        )

    def _works_alone(self, form: StandardForm) -> bool:
        return True

    init = _delegated("init")
    step = _delegated("step")
    iterate = _delegated("iterate")
    may_stop = _delegated("may_stop")
    faults_on = _delegated("faults_on")
    check_every = _delegated("check_every")
    _interval = _delegated("_interval")
    _gives_up = _delegated("_gives_up")
