"""JAX's default rules of promotion and guards, whichever the caller has set for its own code."""

import contextlib
import inspect
from collections.abc import Iterator
from contextvars import ContextVar

import jax

hunting_nans = ContextVar("hunting_nans", default=False)
"""Whether the caller has `debug_nans` on."""
_DEFAULTS = (
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    (jax.transfer_guard_host_to_device, "allow"),
    (jax.debug_nans, False),
)


@contextlib.contextmanager
def default_config() -> Iterator[None]:
    """Also a decorator. The steps multiply real by complex, and numbers by masks, on purpose.

    They also send their own constants to the device, and use NaN for what is not yet known, which
    the transfer guard and `debug_nans` would report.

    A derivative's rule is traced after its solve has returned, and so needs this as well.
    """
    changes = [(option, value) for option, value in _DEFAULTS if option.value not in (value, None)]
    with contextlib.ExitStack() as stack:
        if jax.debug_nans.value:
            stack.callback(hunting_nans.reset, hunting_nans.set(True))
        for option, value in changes:
            stack.enter_context(option(value))
        yield


def promote_as_standard(cls: type) -> None:
    """Run the constructor and the public methods that `cls` defines as a solve would."""
    for name, member in list(vars(cls).items()):
        if inspect.isfunction(member) and (name == "__init__" or not name.startswith("_")):
            setattr(cls, name, default_config()(member))
