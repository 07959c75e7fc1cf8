"""Default gradients on real data, and at the edges of a domain and of float32."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js
from benchmarks import gradient_cases

F = js.functions


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("video", (60, 2)),
        ("alignment", ()),
        ("denoising", (2,)),
        ("deblurring", (2,)),
        ("inpainting", (2,)),
        ("denoiser", (4,)),
        ("completion", (120, 90, 0.3)),
        ("latent_graph", (80,)),
    ],
)
def test_default_gradients_are_within_five_percent(name, sizes, data):
    case = getattr(gradient_cases, name)(*sizes)
    expected = case.difference()
    for dtype in (np.float64, np.float32) if name in ("video", "inpainting") else (np.float32,):
        slope = jax.jit(jax.grad(case.loss))(*case.arguments(dtype))
        assert float(slope) == pytest.approx(expected, rel=0.05)


@pytest.mark.long
def test_a_smooth_term_is_evaluated_only_in_its_domain():
    def softmax(v):
        entropy = F.Smooth(lambda x: jnp.sum(x * jnp.log(x)) - v @ x)
        return js.solve(js.Composite(entropy, F.Simplex(), 3), init=jnp.ones(3) / 3, rtol=1e-9).x[0]

    v = jnp.array([1, 0.3, -0.5])
    for derive in (jax.grad, jax.hessian):
        expected = derive(lambda v: jax.nn.softmax(v)[0])(v)
        np.testing.assert_allclose(jax.jit(derive(softmax))(v), expected, atol=1e-6)


@pytest.mark.parametrize("size", [1e-25, 1.0, 1e25])
def test_singular_value_thresholding_over_the_range_of_float32(size):
    X, move = np.float32(size * np.diag([1, 1, 2, 3])), np.zeros((4, 4), np.float32)
    move[0, 1] = 1

    def prox(X):
        return F.NuclearNorm().prox(X, np.float32(size / 2))

    for change in (jax.jvp(prox, (X,), (move,))[1], jax.vjp(prox, X)[1](move)[0]):
        np.testing.assert_allclose(change, 0.75 * move + 0.25 * move.T, atol=1e-5)


@pytest.mark.long
def test_the_default_gradient_in_a_weight_just_short_of_exact_recovery(rng):
    M = rng.normal(size=(2000, 2)) @ rng.normal(size=(2, 24)) + 5 * (rng.random((2000, 24)) < 0.05)

    def solve(lam, M, **options):
        return js.models.robust_pca(M, lam, **options).x["low_rank"]

    case = gradient_cases.Case(solve, 2000**-0.5, M, np.median(M, axis=1, keepdims=True))
    slope = jax.jit(jax.grad(case.loss))(*case.arguments(np.float64))
    expected = case._replace(share=1e-3).difference(1e-10)  # The loss has a kink within 1%.
    assert slope == pytest.approx(expected, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.usefixtures("data")
def test_latent_lrr_of_data_whose_condition_number_is_6000(dtype):
    """The central difference over 0.1% of the weight, after 30,000 steps, is −2.17e-5.

    The problem is nearly degenerate, so a default solve fixes the gradient only to about 15%.
    """
    case = gradient_cases.motions()
    with jax.enable_x64(dtype is np.float64):
        assert jax.grad(case.loss)(*case.arguments(dtype)) == pytest.approx(-2.17e-5, rel=0.2)


@pytest.mark.long
@pytest.mark.parametrize("offset", [10, 1000])
def test_the_default_gradient_beside_a_dominant_singular_value(rng, offset):
    """The residuals are small beside the offset long before the support is final."""
    M = offset + rng.normal(size=(400, 1)) + 0.1 * rng.standard_t(3, (400, 12))

    def solve(lam, M, **options):
        return js.models.robust_pca(M, lam, **options).x["sparse"]

    case = gradient_cases.Case(solve, 400**-0.5, M, np.zeros(()), share=1e-5, steps=50_000)
    slope = jax.jit(jax.grad(case.loss))(*case.arguments(np.float64))
    assert slope == pytest.approx(case.difference(1e-11), rel=0.05)  # A wider one spans kinks.
