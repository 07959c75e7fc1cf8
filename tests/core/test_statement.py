"""Stating problems: shapes, dtypes and the errors that come before any work."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsplit as js

F, Op = js.functions, js.operators


def shapes(problem):
    return {name: like.shape for name, like in js.standard_form(problem).blocks.items()}


def test_shapes_follow_from_b_and_from_one_another():
    blocks = {
        "x": js.Block(F.L1Norm(), {"fit": np.ones((3, 5)), "tie": np.ones((2, 5))}),
        "y": js.Block(F.L1Norm(), {"tie": -1}),
    }
    assert shapes(js.Problem(blocks, {"fit": np.ones((3, 4)), "tie": 0})) == {
        "x": (5, 4),
        "y": (2, 4),
    }


def test_a_scalar_b_takes_its_shape_from_a_matrix():
    assert shapes(js.Problem({"x": js.Block(F.L1Norm(), [[1, 1]])}, 1)) == {"x": (2,)}


def test_blocks_keep_their_order_through_a_transformation():
    problem = js.Problem({name: js.Block(F.L1Norm()) for name in "zay"}, np.ones(2))
    assert list(shapes(jax.tree.map(lambda leaf: leaf, problem))) == list("zay")


def test_every_number_is_a_leaf():
    block = js.Block(F.L1Norm(2), 3, within=F.Box(0, 1))
    leaves = jax.tree.leaves(js.Problem({"x": block}, [4, 5]))
    assert all(isinstance(leaf, jax.Array) for leaf in leaves)
    assert set(np.concatenate([np.ravel(leaf) for leaf in leaves])) == {0, 1, 2, 3, 4, 5}


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_the_data_decides_the_dtype(dtype):
    blocks = {"x": js.Block(F.L1Norm(np.float64(2))), "y": js.Block(F.SquaredNorm([1, 2, 3]))}
    solution = jax.eval_shape(lambda b: js.solve(js.Problem(blocks, b)), jnp.ones(3, dtype))
    assert solution.x["x"].dtype == solution.dual.dtype == dtype
    assert solution.objective.dtype == jnp.finfo(dtype).dtype


def test_a_block_stays_real_if_asked_or_if_its_set_demands_it():
    blocks = {
        "asked": js.Block(F.L1Norm(), real=True),
        "boxed": js.Block(F.L1Norm(), within=F.NonNegative()),
        "free": js.Block(F.L1Norm()),
    }
    likes = js.standard_form(js.Problem(blocks, np.ones(2) * 1j)).blocks
    assert [likes[name].dtype.kind for name in blocks] == ["f", "f", "c"]


L1 = js.Block(F.L1Norm())
GOOD = js.Problem({"x": L1}, np.ones(3))


@pytest.mark.parametrize(
    ("attempt", "error", "words"),
    [
        (lambda: js.Block(F.L1Norm), TypeError, "make an instance"),
        (lambda: js.Block(lambda x: x), TypeError, "Smooth"),
        (lambda: js.Block(F.L1Norm(), np.ones(3)), ValueError, "Diagonal"),
        (lambda: js.Block(F.L1Norm(), within=F.L1Norm()), TypeError, "must be a set"),
        (lambda: js.Problem({}, 0), TypeError, "at least one"),
        (lambda: js.Problem({"x": F.L1Norm()}, 0), TypeError, "js.Block"),
        (lambda: js.Problem({"x": L1}, {"c": 0}), ValueError, "a dict with some"),
        (lambda: js.Problem({"x": js.Block(F.Zero(), {"d": 1})}, {"c": 0}), ValueError, "'d'"),
        (lambda: js.Problem({"x": js.Block(F.Zero(), np.eye(2))}, [1, 2, 3]), ValueError, "'x'"),
        (lambda: js.Problem({"x": js.Block(F.Zero(), shape=2)}, [1, 2, 3]), ValueError, r"\(3,\)"),
        (lambda: js.solve(js.Composite(F.L1Norm([1, 2]), F.Zero(), 3)), ValueError, "weight"),
        (lambda: js.solve(L1), TypeError, "js.Problem"),
        (lambda: js.solve(GOOD, js.solvers.ADMM), TypeError, "instance"),
        (lambda: js.solve(GOOD, rtol=-1), ValueError, "nonnegative"),
        (lambda: js.solve(GOOD, rtol=(1, 1, 1)), ValueError, "pair"),
        (lambda: js.solve(GOOD, max_steps=0), ValueError, "max_steps"),
        (lambda: js.solve(GOOD, init={"y": 0}), ValueError, "'y'"),
        (lambda: js.solve(GOOD, init={"x": np.ones(4)}), ValueError, r"\(4,\)"),
    ],
)
def test_errors_name_their_cause(attempt, error, words):
    with pytest.raises(error, match=words):
        attempt()
