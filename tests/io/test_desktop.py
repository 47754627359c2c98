import configparser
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
