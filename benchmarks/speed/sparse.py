"""Sparse regression and recovery, beside jaxopt, cvxpylayers, spgl1 and coordinate descent."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from . import Call, Data, Peer, Row, load, tolerances

# The value and gradient of a batch of lassos.


def lassos() -> Data:
    rng = np.random.default_rng(0)
    A = rng.normal(size=(64, 128)) / 8
    codes = rng.normal(size=(256, 128)) * (rng.random((256, 128)) < 0.1)
    signals = codes @ A.T + 0.05 * rng.normal(size=(256, 64))
    return {"A": A, "signals": signals, "codes": codes, "lam": 0.05}


def loss_and_gradient(solve: Callable[..., tuple[Any, Any]]) -> Callable[..., Any]:
    """The distance of the solutions from the true codes, and its gradient in A and lam."""
    import jax

    def loss(A: Any, lam: Any, signals: Any, codes: Any, *rest: Any) -> tuple[Any, Any]:
        x, steps = solve(A, signals, lam, *rest)
        return ((x - codes) ** 2).sum() / 2, (x, steps)

    return jax.jit(jax.value_and_grad(loss, (0, 1), has_aux=True))


def exact_lasso(A: np.ndarray, b: np.ndarray, lam: float, guess: np.ndarray) -> np.ndarray:
    """Correct the support of `guess` until the optimality conditions hold to rounding."""
    signs = np.sign(guess) * (np.abs(guess) > 1e-2)
    for _ in range(500):
        on, x = signs != 0, np.zeros_like(guess)
        x[on] = np.linalg.solve(A[:, on].T @ A[:, on], A[:, on].T @ b - lam * signs[on])
        pull = A.T @ (b - A @ x)
        if (x * signs < 0).any():
            signs[np.argmin(x * signs)] = 0
        elif np.abs(pull).max() > lam * (1 + 1e-10):
            worst = np.abs(pull).argmax()
            signs[worst] = np.sign(pull[worst])
        else:
            return x
    return np.full_like(guess, np.inf)


def gradient_error(data: Data, answer: tuple[np.ndarray, np.ndarray]) -> float:
    """The larger relative error of the solutions and of the gradient in A, against closed forms."""
    A, (found, gradient) = data["A"], answer
    solutions, exact = np.zeros_like(found), np.zeros_like(A)
    for x, guess, b, code in zip(solutions, found, data["signals"], data["codes"], strict=True):
        x[:] = exact_lasso(A, b, data["lam"], guess)
        on, w = x != 0, np.zeros_like(x)
        w[on] = np.linalg.solve(A[:, on].T @ A[:, on], (x - code)[on])
        exact += np.outer(b - A @ x, w) - np.outer(A @ w, x)
    pairs = (found, solutions), (gradient, exact)
    return float(max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs))


@functools.cache
def our_layer() -> Callable[..., Any]:
    import jax

    import jaxsplit as js

    def solve(A: Any, signals: Any, lam: Any, rtol: Any) -> tuple[Any, Any]:
        batch = jax.vmap(lambda b: js.models.lasso(A, b, lam, rtol=rtol, throw=False))(signals)
        return batch.x, batch.steps

    return loss_and_gradient(solve)


def our_batch(data: Data, rtol: Any = (1e-5, 1e-4), **_: Any) -> tuple[Any, Any]:
    arguments = (data[name] for name in ("A", "lam", "signals", "codes"))
    (_, (x, steps)), (gradient, _) = our_layer()(*arguments, rtol)
    return (x, gradient), steps


def peer_batch(data: Data, layer: Callable[..., Any]) -> Call:
    def call() -> tuple[np.ndarray, np.ndarray]:
        (_, (x, _)), (gradient, _) = layer(*(data[n] for n in ("A", "lam", "signals", "codes")))
        return np.asarray(x), np.asarray(gradient)

    return call


def jaxopt_batch(data: Data) -> Call:
    import jax

    jax.config.update("jax_enable_x64", True)
    import jaxopt

    def solve(A: Any, signals: Any, lam: Any) -> tuple[Any, Any]:
        def one(b: Any) -> Any:
            return solver.run(jax.numpy.zeros(A.shape[1]), lam, A, b).params

        return jax.vmap(one)(signals), 0

    # A fixed step of 1/‖A‖², given for free, is faster than the default line search.
    solver = jaxopt.ProximalGradient(
        lambda x, A, b: ((A @ x - b) ** 2).sum() / 2,
        jaxopt.prox.prox_lasso,
        stepsize=1 / np.linalg.norm(data["A"], 2) ** 2,
        tol=1e-6,
        maxiter=10_000,
    )
    return peer_batch(data, loss_and_gradient(solve))


def cvxpylayers_batch(data: Data) -> Call:
    import jax

    jax.config.update("jax_enable_x64", True)
    import cvxpy as cp
    from cvxpylayers.jax import CvxpyLayer

    rows, columns = data["A"].shape
    A, b, lam = cp.Parameter((rows, columns)), cp.Parameter(rows), cp.Parameter(nonneg=True)
    x = cp.Variable(columns)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) / 2 + lam * cp.norm1(x)))
    layer = CvxpyLayer(problem, parameters=[A, b, lam], variables=[x])
    with jax.disable_jit():  # The layer calls its solver on concrete arrays.
        call = peer_batch(data, loss_and_gradient(lambda *values: (layer(*values)[0], 0)))
    return jax.disable_jit()(call)


# Basis pursuit.


def measurements() -> Data:
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(600, 3000)) / 600**0.5, np.zeros(3000)
    x[rng.choice(3000, 60, replace=False)] = rng.normal(size=60)
    return {"A": A, "b": A @ x, "x": x}


def recovery_error(data: Data, x: np.ndarray) -> float:
    return float(np.linalg.norm(x - data["x"]) / np.linalg.norm(data["x"]))


def our_pursuit(data: Data, **options: Any) -> tuple[Any, Any]:
    import jaxsplit as js

    solution = js.models.basis_pursuit(data["A"], data["b"], **options)
    return solution.x, solution.steps


def spgl1_pursuit(data: Data) -> Call:
    from spgl1 import spg_bp

    return lambda: spg_bp(data["A"], data["b"])[0]


# One lasso, and its path.


def genes(count: int) -> Data:
    """Tumour or not from standardised log intensities, down to 5% of the largest useful weight."""
    raw = load("genes_colon")
    A = np.log(raw["X"].astype(float))
    A = (A - A.mean(axis=0)) / A.std(axis=0)
    b = (raw["labels"] == raw["labels"][0]).astype(float)
    b -= b.mean()
    return {"A": A, "b": b, "lams": np.abs(A.T @ b).max() * np.geomspace(0.05, 1, count)[::-1]}


def lasso_objectives(data: Data, path: np.ndarray) -> float:
    residuals = path @ data["A"].T - data["b"]
    return float((residuals**2).sum() / 2 + data["lams"] @ np.abs(path).sum(axis=1))


@functools.cache
def our_path() -> Callable[..., Any]:
    import jax

    import jaxsplit as js

    def sweep(A: Any, b: Any, lams: Any, rtol: Any) -> js.Solution:
        def problem(lam: Any) -> js.Composite:
            return js.Composite(js.functions.LeastSquares(A, b), js.functions.L1Norm(lam), 2000)

        return js.path(problem, lams, rtol=rtol, throw=False)

    return jax.jit(sweep)


def our_genes(data: Data, rtol: Any = (1e-5, 1e-4), **options: Any) -> tuple[Any, Any]:
    import jaxsplit as js

    if len(data["lams"]) > 1:
        path = our_path()(data["A"], data["b"], data["lams"], rtol)
        return path.x, path.steps.sum()
    solution = js.models.lasso(data["A"], data["b"], data["lams"][0], rtol=rtol, **options)
    return solution.x[None], solution.steps


def coordinate_descent(package: str, data: Data) -> Call:
    import celer
    import skglm
    from sklearn import linear_model

    A, b = np.asfortranarray(data["A"]), data["b"]
    alphas = data["lams"] / len(b)
    paths = {
        "scikit-learn": lambda: linear_model.lasso_path(A, b, alphas=alphas, max_iter=10**5),
        "celer": lambda: celer.celer_path(A, b, "lasso", alphas=alphas),
        "skglm": lambda: skglm.Lasso(fit_intercept=False).path(A, b, alphas),
    }
    return lambda: paths[package]()[1].T


LAYERS = ("jaxopt", "cvxpylayers", "jax")
DESCENT = tuple(
    Peer(name, functools.partial(coordinate_descent, name), ("scikit-learn", "celer", "skglm"))
    for name in ("scikit-learn", "celer", "skglm")
)
ROWS = [
    Row(
        "layer",
        "256 lassos, 64×128, value and gradient",
        lassos,
        gradient_error,
        our_batch,
        tolerances(),
        (Peer("jaxopt", jaxopt_batch, LAYERS), Peer("cvxpylayers", cvxpylayers_batch, LAYERS, 50)),
        5,
    ),
    Row(
        "pursuit",
        "basis pursuit, 600×3000",
        measurements,
        recovery_error,
        our_pursuit,
        tolerances(),
        (Peer("spgl1", spgl1_pursuit, ("spgl1",)),),
        1.5,
    ),
    *(
        Row(
            name,
            title,
            functools.partial(genes, count),
            lasso_objectives,
            our_genes,
            tolerances(),
            DESCENT,
            1,
        )
        for name, title, count in (
            ("genes", "one lasso, colon genes, 62×2000", 1),
            ("path", "lasso path, colon genes, 30 weights", 30),
        )
    ),
]
