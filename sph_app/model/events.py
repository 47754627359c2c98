"""Telling observers that something changed."""

from collections.abc import Callable


class Signal:
    """Observers are called in the order they connected, on the thread that emits."""

    def __init__(self) -> None:
        self._observers: list[Callable[..., object]] = []

    def connect(self, observer: Callable[..., object]) -> None:
        self._observers.append(observer)

    def emit(self, *arguments: object) -> None:
        for observer in list(self._observers):
            observer(*arguments)
