"""Whether there is OpenGL to draw with, and making vispy use the one that Qt has chosen."""

import ctypes
import sys
from typing import Any

from PySide6.QtGui import QGuiApplication, QOpenGLContext
from vispy.gloo.gl import _gl2

_REMEDIES = {
    "win32": "update the graphics driver from its maker's website, or install SPH again, "
    "which brings a slower substitute (opengl32sw.dll)",
    "darwin": "a virtual Mac has none, so run SPH on the Mac itself",
}
_LINUX_REMEDY = "install or update the graphics driver, or install Mesa (libgl1-mesa-dri)"


def lack_of_opengl() -> str:
    """With its remedy, or empty. On Windows, Qt has tried its software renderer by now."""
    context = QOpenGLContext()
    if has_screen() and context.create() and context.format().majorVersion() >= 2:
        return ""
    remedy = _REMEDIES.get(sys.platform, _LINUX_REMEDY)
    return f"the window needs OpenGL 2.1, which is not available; {remedy}"


def has_screen() -> bool:
    return QGuiApplication.platformName() not in ("offscreen", "minimal")


def follow_qt() -> None:
    """vispy would call the driver's library even where Qt has given it up. A Mac has only one."""
    if sys.platform != "darwin":
        _gl2._get_gl_func = _function


def _function(name: str, result: Any, arguments: tuple[Any, ...]) -> Any:
    context = QOpenGLContext.currentContext()
    if not (address := context and context.getProcAddress(name.encode())):
        raise RuntimeError(f"OpenGL has no function {name}")
    return getattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE)(result, *arguments)(address)
