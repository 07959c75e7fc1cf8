"""The main job, end to end."""

import subprocess
import sys

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js

RNG = np.random.default_rng(3)
M = RNG.normal(size=(9, 2)) @ RNG.normal(size=(2, 7)) + 0.3 * RNG.standard_t(2, size=(9, 7))
MASK = RNG.random(M.shape) < 0.8


def reference(lam, mask):
    L = cp.Variable(M.shape)
    cost = cp.normNuc(L) + lam * cp.sum(cp.abs(cp.multiply(mask, M - L)))
    return cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)


def test_it_agrees_with_cvxpy():
    solution = js.models.robust_pca(M, rtol=1e-9)
    assert solution.objective == pytest.approx(reference(1 / 3, np.ones(M.shape)), rel=1e-6)
    np.testing.assert_allclose(solution.x["low_rank"] + solution.x["sparse"], M, atol=1e-7)


def test_hidden_entries_may_be_nan_and_float32_stays_float32():
    solution = js.models.robust_pca(np.where(MASK, M, np.nan).astype("float32"), 0.4, mask=MASK)
    assert solution.objective == pytest.approx(reference(0.4, MASK), rel=1e-4)
    assert solution.x["low_rank"].dtype == jnp.float32
    assert not solution.x["sparse"][~MASK].any()


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_units_change_neither_the_answer_nor_the_steps(scale):
    plain, scaled = js.models.robust_pca(M), js.models.robust_pca(scale * M)
    np.testing.assert_allclose(scaled.x["low_rank"] / scale, plain.x["low_rank"], atol=1e-6)
    assert scaled.steps == plain.steps


def loss(M, lam):
    solution = js.models.robust_pca(M, lam, rtol=1e-11)
    return jnp.sum(jnp.sin(solution.x["low_rank"])) + solution.objective + solution.dual[0, 0]


def test_batched_gradients_agree_with_a_loop_and_with_finite_differences():
    matrices, lams = np.stack([M, M[::-1] ** 2 - 1]), np.array([0.35, 0.45])
    values, (by_matrix, by_lam) = jax.jit(jax.vmap(jax.value_and_grad(loss, (0, 1))))(
        matrices, lams
    )
    direction, h = RNG.normal(size=M.shape), 1e-6
    for i, (matrix, lam) in enumerate(zip(matrices, lams, strict=True)):
        assert values[i] == pytest.approx(float(loss(matrix, lam)), rel=1e-8)
        slope = (loss(matrix, lam + h) - loss(matrix, lam - h)) / (2 * h)
        assert by_lam[i] == pytest.approx(float(slope), rel=1e-4)
        slope = (loss(matrix + h * direction, lam) - loss(matrix - h * direction, lam)) / (2 * h)
        assert np.sum(by_matrix[i] * direction) == pytest.approx(float(slope), rel=1e-4)


VIDEO = """
import os, sys
import jax, numpy as np
jax.config.update("jax_enable_x64", True)
import jaxsplit as js

frames = np.load(os.environ["JAXSPLIT_DATA"] + "/video_escalator.npz")["frames"]
M = (frames.reshape(len(frames), -1).T / 255).astype(sys.argv[1])
solution = js.models.robust_pca(M)
with open("/proc/self/status") as status:  # ru_maxrss would count the parent's memory too.
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
L = np.asarray(solution.x["low_rank"], float)
print(solution.objective, np.linalg.norm(L, "nuc") + np.abs(M - L).sum() / len(M) ** 0.5, peak)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads its memory from /proc")
@pytest.mark.parametrize("dtype", ["float32", pytest.param("float64", marks=pytest.mark.long)])
def test_the_escalator_video(data, dtype):
    run = subprocess.run([sys.executable, "-c", VIDEO, dtype], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    reported, independent, kilobytes = map(float, run.stdout.split())
    assert 1962.4 < independent <= 1962.80
    assert reported == pytest.approx(independent, rel=1e-4)
    assert kilobytes < 1.5e9 / 1024
