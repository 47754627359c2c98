import configparser
import ctypes
import os
import sys

import pytest

from sph_app.io import desktop


@pytest.mark.skipif(sys.platform != "linux", reason="desktop entries are Linux's")
def test_the_entry_is_installed_and_removed(private_home, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/opt/my $apps/100%/python")
    desktop.install()
    entry = configparser.RawConfigParser()
    entry.read(path := private_home / "data" / "applications" / "sph.desktop")
    assert (
        entry["Desktop Entry"]["Exec"] == r'"/opt/my \\$apps/100%%/python" "-P" "-m" "sph_app" %F'
    )
    assert "image/tiff" in entry["Desktop Entry"]["MimeType"]
    assert list(private_home.rglob("sph.svg"))
    desktop.remove()
    assert not path.exists()
    assert not list(private_home.rglob("sph.svg"))


@pytest.mark.skipif(sys.platform != "win32", reason="the registry is Windows'")
def test_projects_open_with_sph_until_it_is_removed(monkeypatch):
    import winreg

    monkeypatch.setattr(desktop, "_CLASSES", root := rf"Software\SPH tests\{os.getpid()}")
    monkeypatch.setattr(sys, "executable", r"C:\my apps\python.exe")
    with winreg.CreateKey(winreg.HKEY_CURRENT_USER, root) as classes:
        winreg.SetValue(classes, ".tif", winreg.REG_SZ, "Viewer")
        desktop.install()
        kind = winreg.QueryValue(classes, ".sph")
        command = winreg.QueryValue(classes, rf"{kind}\shell\open\command")
        assert command == r'"C:\my apps\python.exe" -P -m sph_app "%1"'
        desktop.remove()
        assert [winreg.QueryValue(classes, each) for each in (".sph", ".tif")] == ["", "Viewer"]
        with pytest.raises(FileNotFoundError):
            winreg.OpenKey(classes, kind)
    ctypes.WinDLL("shlwapi").SHDeleteKeyW(ctypes.c_void_p(winreg.HKEY_CURRENT_USER), root)
