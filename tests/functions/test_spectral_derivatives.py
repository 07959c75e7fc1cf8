"""Derivatives of the spectral functions, where eigenvalues and singular values repeat or vanish."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsplit import functions as F
from jaxsplit.functions._spectral import spectrum
from tests.functions.spectral_references import singular_prox
from tests.linalg.matrices import gaussian, hermitian_with, with_singular_values

long = pytest.mark.long
TIED = [3.0, 3.0, 2.0, 0.3, 0.3, 0.0, 0.0]
SIGNED = [3.0, 3.0, 2.0, 0.3, 0.3, -1.0, -1.0]
CASES = [
    pytest.param(F.NuclearNorm, 0.9, (16, 7), complex, id="nuclear-tall-complex"),
    pytest.param(F.NuclearNorm, 0.9, (7, 9), float, id="nuclear-wide", marks=long),
    pytest.param(F.NuclearBall, 4.0, (7, 7), float, id="ball", marks=long),
    pytest.param(F.SpectralNorm, 4.0, (7, 16), complex, id="spectral-complex", marks=long),
    pytest.param(F.PSDTrace, 0.9, None, complex, id="trace-complex", marks=long),
    pytest.param(lambda _: F.PSDCone(), 1.0, None, float, id="cone", marks=long),
    pytest.param(F.NegLogDet, 0.9, None, float, id="logdet", marks=long),
]


@pytest.mark.parametrize(("make", "weight", "shape", "kind"), CASES)
@pytest.mark.usefixtures("standard_promotion")
def test_two_derivatives_match_differences(rng, make, weight, shape, kind):
    size = shape or (7, 7)
    directions, probe = gaussian(rng, (2, *size), kind), gaussian(rng, size, kind)

    def outputs(p, x):
        v = x + p[0] * directions[0] + p[1] * directions[1]
        f, step = make(weight + p[0] - 0.5 * p[2]), 1.1 + p[2]
        return jnp.stack([jnp.vdot(probe, f.prox(v, step)).real, f._envelope(v, step)])

    def with_slopes(p, x):
        slopes = jax.jacrev(outputs)(p, x)
        return slopes, (outputs(p, x), slopes)

    derivatives = jax.jit(jax.jacfwd(with_slopes, has_aux=True))
    for spread in (0, 1e-13, 1e-8, 1e-6, 0.03):
        nudge = spread * np.arange(7)
        if shape:
            x = with_singular_values(rng, shape, TIED + nudge, kind)
        else:
            x = hermitian_with(rng, SIGNED + nudge, kind)
        second, (_, first) = derivatives(np.zeros(3), x)
        for i, h in enumerate(1e-6 * np.eye(3)):
            ahead, behind = derivatives(h, x)[1], derivatives(-h, x)[1]
            np.testing.assert_allclose(first[:, i], (ahead[0] - behind[0]) / 2e-6, 1e-6, 1e-6)
            np.testing.assert_allclose(second[..., i], (ahead[1] - behind[1]) / 2e-6, 1e-5, 1e-5)


@long
@pytest.mark.parametrize(("make", "weight", "shape", "kind"), CASES[:3])
@pytest.mark.usefixtures("standard_promotion")
def test_so_do_those_of_the_form_for_low_rank(rng, monkeypatch, make, weight, shape, kind):
    """Its four columns end inside a cluster of values."""
    monkeypatch.setattr(spectrum, "SMALLEST_LOW_RANK", 7)
    monkeypatch.setattr(spectrum, "LOW_RANK_SHARE", 0.6)
    test_two_derivatives_match_differences(rng, make, weight, shape, kind)


@pytest.mark.parametrize("threshold", [0, 5, 38], ids=["full", "high", "low"])
def test_a_large_matrix_has_its_derivative_at_any_rank(rng, threshold):
    x, direction = rng.normal(size=(2, 400, 430))
    found = jax.jvp(lambda v: F.NuclearNorm().prox(v, threshold), (x,), (direction,))[1]
    ahead, behind = (singular_prox(x + h * direction, threshold) for h in (1e-6, -1e-6))
    np.testing.assert_allclose(found, (ahead - behind) / 2e-6, atol=1e-6)


@pytest.mark.parametrize("outer", [pytest.param(jax.jacfwd, marks=long), jax.jacrev])
@pytest.mark.parametrize("inner", [pytest.param(jax.jacfwd, marks=long), jax.jacrev])
def test_every_pairing_of_modes_is_right_inside_a_loop(rng, outer, inner):
    x, direction, probe = np.diag([2.0, 2.0, 0.0, 0.0]), *rng.normal(size=(2, 4, 4))

    def loss(s):
        def step(v, _):
            return F.NuclearNorm().prox(v, 0.25 + s), None

        return jnp.vdot(probe, jax.lax.scan(step, x + s * direction, length=2)[0])

    def reference(s):
        u, values, rows = np.linalg.svd(x + s * direction)
        return np.vdot(probe, u * np.maximum(values - 0.5 - 2 * s, 0) @ rows)

    expected = (reference(1e-4) - 2 * reference(0) + reference(-1e-4)) / 1e-8
    assert jax.jit(outer(inner(loss)))(0.0) == pytest.approx(expected, rel=1e-5)


def test_thresholding_at_a_repeated_value():
    change, expected = np.zeros((2, 4, 4))
    change[0, 1], expected[0, 1], expected[1, 0] = 1, 0.75, 0.25

    @jax.jit
    def tangent(x, t):
        return jax.jvp(lambda x: F.NuclearNorm().prox(x, t), (x,), (change,))[1]

    np.testing.assert_allclose(tangent(np.diag([1.0, 1, 2, 3]), 0.5), expected, atol=1e-14)
    for x in (np.zeros((4, 4)), np.ones((4, 4))):
        np.testing.assert_allclose(tangent(x, 0.0), change, atol=1e-14)
    np.testing.assert_array_equal(tangent(np.zeros((4, 4)), 1e-30), 0)


@pytest.mark.parametrize("shape", [(5, 5), (3, 5), pytest.param((5, 3), marks=long)])
def test_gradient_at_rank_one_and_zero(shape):
    gradient = jax.jit(jax.grad(lambda x: jnp.sum(F.NuclearNorm().prox(x, 1.0) ** 2) / 2))
    np.testing.assert_allclose(gradient(np.ones(shape)), 1 - np.prod(shape) ** -0.5)
    np.testing.assert_array_equal(gradient(np.zeros(shape)), 0)


def test_log_det_at_a_repeated_value():
    change = np.zeros((3, 3))
    change[1, 2] = change[2, 1] = 1
    tangent = jax.jit(lambda x: jax.jvp(lambda x: F.NegLogDet().prox(x, 1.0), (x,), (change,))[1])
    np.testing.assert_allclose(tangent(np.diag([4.0, 1, 1])), 0.723607 * change, atol=1e-6)


def test_float32_derivatives_hold_at_any_scale(rng):
    x, change = with_singular_values(rng, (16, 7), TIED), rng.normal(size=(16, 7))

    @jax.jit
    def tangent(x, t):
        return jax.jvp(lambda x: F.NuclearNorm().prox(x, t), (x,), (change.astype(x.dtype),))[1]

    def threshold(x):
        u, values, rows = np.linalg.svd(x, full_matrices=False)
        return u * np.maximum(values - 1, 0) @ rows

    expected = (threshold(x + 1e-6 * change) - threshold(x - 1e-6 * change)) / 2e-6
    for scale in (1e-8, 1.0, 1e8):
        found = tangent(np.float32(scale * x), scale)
        assert found.dtype == np.float32
        np.testing.assert_allclose(found, expected, atol=2e-5)


def test_the_gradient_of_a_norm_is_the_smallest_subgradient(rng):
    x = with_singular_values(rng, (9, 7), TIED)
    u, _, rows = np.linalg.svd(x)
    found = jax.jit(lambda x: (jax.grad(F.NuclearNorm(2))(x), jax.grad(F.SpectralNorm(2))(x)))(x)
    np.testing.assert_allclose(found[0], 2 * u[:, :5] @ rows[:5], atol=1e-12)
    np.testing.assert_allclose(found[1], u[:, :2] @ rows[:2], atol=1e-12)


def test_the_linear_part_is_a_few_products_no_larger_than_the_matrix():
    def linear_part(x):
        _, linear = jax.linearize(lambda x: F.NuclearNorm().prox(x, 1.0), x)
        programs.append(jax.make_jaxpr(jax.linear_transpose(linear, x))(x))

    programs = []
    jax.eval_shape(linear_part, jax.ShapeDtypeStruct((20800, 200), float))
    text, equations = str(programs[0]), programs[0].eqns
    assert "eigh" not in text and "svd" not in text
    products = [e for e in equations if e.primitive.name == "dot_general"]
    assert sum(any(20800 in v.aval.shape for v in e.invars) for e in products) == 3
    assert max(v.aval.size for e in equations for v in e.outvars) == 20800 * 200
