"""Keeping a fault in an event handler from ending the program.

On Python 3.11 an error that C code raises is a bare message until something catches it. PySide 6.12
takes it for an exception object when it leaves a handler, and crashes.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


def guarded(cls: _Class) -> _Class:
    """For every class that overrides event handlers. Their errors then reach the error dialog."""
    for name, method in list(vars(cls).items()):
        if name.endswith("Event") or name in ("event", "eventFilter"):
            setattr(cls, name, _catching(method))
    return cls


def _catching(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def handler(*arguments: Any) -> Any:
        try:
            return method(*arguments)
        except Exception:
            raise

    return handler
