"""Flags that read their own ``HISTREAM_*`` variable. Those of the servers are read by ``service.settings``."""

import os
from typing import Any

from typer import Option


def flag(name: str, help: str, metavar: str | None = None, **details: Any) -> Any:
    """The option ``--name``, which is also the variable ``HISTREAM_NAME``."""
    return Option(f"--{name}", help=help, metavar=metavar, envvar=_variable(name), show_envvar=False, **details)


def repeated_flag(name: str, help: str, metavar: str) -> Any:
    """Its variable has one item a line. typer would split it at every space."""

    def or_variable(given: list[str] | None) -> list[str] | None:
        return given or os.environ.get(_variable(name), "").splitlines() or None

    return Option(f"--{name}", help=f"{help}; may repeat.", metavar=metavar, callback=or_variable)


def _variable(name: str) -> str:
    return "HISTREAM_" + name.upper().replace("-", "_")
