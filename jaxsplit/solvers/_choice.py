"""Which method a solve uses when it is given none."""

from .._problem.form import StandardForm
from ._auto import Auto
from ._base import Solver
from ._fista import FISTA


def choose_solver(form: StandardForm) -> Solver:
    """FISTA where a smooth term's gradient is cheap and its proximal map is not; else `Auto`."""
    functions = form.functions.values()
    if form.layout.composite and any(f.smooth and not f.exact_prox for f in functions):
        return FISTA(restart=True)
    return Auto()
