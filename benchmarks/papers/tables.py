"""Every table by name. Each is a function from `Options` to a `Table`."""

from collections.abc import Callable

from .report import Options, Table

TABLES: dict[str, Callable[[Options], Table]] = {}
