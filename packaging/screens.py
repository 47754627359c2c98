"""Working another program's window with the real mouse and keyboard."""

import ctypes
import re
import subprocess
import sys
import time
from typing import Any, Protocol

_NAMED_KEYS = {"Return": 0x0D, "Escape": 0x1B, "F1": 0x70}  # Windows' codes


class Screen(Protocol):
    def box_of(self, title: str) -> tuple[int, int, int, int] | None:
        """Left, top, width and height of a visible window whose title has the pattern."""

    def move(self, x: int, y: int) -> None: ...

    def press(self, is_down: bool) -> None: ...

    def key(self, name: str) -> None:
        """Such as "Return" or "ctrl+e"."""

    def write(self, text: str) -> None: ...


class X11:
    def _do(self, *words: object) -> str:
        command = ["xdotool", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, check=False).stdout

    def box_of(self, title: str) -> tuple[int, int, int, int] | None:
        said = self._do("search", "--onlyvisible", "--name", title, "getwindowgeometry", "--shell")
        if not (own := dict(re.findall(r"(\w+)=(-?\d+)", said))):
            return None
        return int(own["X"]), int(own["Y"]), int(own["WIDTH"]), int(own["HEIGHT"])

    def move(self, x: int, y: int) -> None:
        self._do("mousemove", x, y)

    def press(self, is_down: bool) -> None:
        self._do("mousedown" if is_down else "mouseup", 1)

    def key(self, name: str) -> None:
        self._do("key", name)

    def write(self, text: str) -> None:
        self._do("type", text)


class Windows:
    _SHIFT, _CONTROL, _KEY_UP, _LEFT_DOWN, _LEFT_UP = 0x10, 0x11, 2, 2, 4
    _user: Any
    _visitor: Any

    def __init__(self) -> None:
        if sys.platform == "win32":
            self._user = ctypes.WinDLL("user32")
            self._visitor = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
        self._user.SetProcessDPIAware()

    def box_of(self, title: str) -> tuple[int, int, int, int] | None:
        text, sides, found = ctypes.create_unicode_buffer(500), (ctypes.c_int32 * 4)(), []

        def visit(number: int, _: object) -> bool:
            self._user.GetWindowTextW(window := ctypes.c_void_p(number), text, len(text))
            if self._user.IsWindowVisible(window) and re.search(title, text.value):
                self._user.GetWindowRect(window, sides)
                found.append((sides[0], sides[1], sides[2] - sides[0], sides[3] - sides[1]))
            return True

        self._user.EnumWindows(self._visitor(visit), None)
        return found[0] if found else None

    def move(self, x: int, y: int) -> None:
        self._user.SetCursorPos(x, y)
        self._user.mouse_event(1, 0, 0, 0, None)  # a move of nothing, so that it is noticed

    def press(self, is_down: bool) -> None:
        self._user.mouse_event(self._LEFT_DOWN if is_down else self._LEFT_UP, 0, 0, 0, None)

    def key(self, name: str) -> None:
        *held, last = name.split("+") if len(name) > 1 else [name]
        code = _NAMED_KEYS.get(last) or self._user.VkKeyScanW(ord(last))
        keys = [self._CONTROL] * len(held) + [self._SHIFT] * bool(code & 0x100) + [code & 0xFF]
        for flags, order in ((0, keys), (self._KEY_UP, keys[::-1])):
            for each in order:
                self._user.keybd_event(each, self._user.MapVirtualKeyW(each, 0), flags, None)
                time.sleep(0.02)

    def write(self, text: str) -> None:
        for letter in text:
            self.key(letter)
