"""Every table by name. Each is a function from `Options` to a `Table`."""

from collections.abc import Callable
from functools import partial

from . import alternating_linearization, apgm, ladmpsap, palm_ipr
from .report import Options, Table

TABLES: dict[str, Callable[[Options], Table]] = {
    "apgm-5.1": apgm.graphical_models,
    "apgm-5.2": apgm.stable_pcp,
    "apgm-5.3": apgm.compressive_pcp,
    "ladmpsap-1": ladmpsap.latent_lrr,
    "ladmpsap-2": ladmpsap.nonnegative_completion,
    "ladmpsap-3": ladmpsap.inpainting,
    "palm-ipr-1": palm_ipr.quadratic_programs,
    "palm-ipr-2": palm_ipr.compressive_sensing,
    "alternating-linearization-4.1": partial(alternating_linearization.deblurring, "4.1", 0.01),
    "alternating-linearization-4.2": partial(alternating_linearization.deblurring, "4.2", 0.1),
    "alternating-linearization-5.1": alternating_linearization.surveillance,
    "alternating-linearization-5.2": alternating_linearization.completion,
}
