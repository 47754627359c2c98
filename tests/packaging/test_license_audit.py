import json

import pytest

CODE = b"\x7fELF"


@pytest.fixture
def audit(script, tmp_path):
    def run(files, owner=None, texts=()):
        entries = {f"_internal/{name}": content for name, content in files.items()}
        entries |= {f"licenses/{name}": text.encode() for name, text in dict(texts).items()}
        entries["licenses/owners.json"] = json.dumps(dict.fromkeys(files, owner)).encode()
        for name, content in entries.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content)
        return script("license_audit").faults(tmp_path)

    return run


@pytest.mark.parametrize(
    ("name", "owner", "text"),
    [
        ("rasterio.libs/libcurl-0a1b2c3d.so.4.8.0", "rasterio", "texts/curl"),
        ("libX11.so.6", "system/libx11-6", "system/libx11-6/copyright"),
        ("h5py/h5.cpython-311-x86_64-linux-gnu.so", "h5py", "h5py/licenses/LICENSE"),
        ("a.libs/libgomp-0a1b2c3d-4e5f6a7b.so.1", "a", "numpy/licenses/LICENSE.txt"),
        ("pandas/_libs/lib.cp311-win_amd64.pyd", "pandas", "pandas/LICENSE"),
        ("rasterio.libs/libcrypto-3-x64-b41a9ee5911a26d6.dll", "rasterio", "texts/Apache-2.0"),
        ("VCRUNTIME140_1.dll", None, "scikit-learn/licenses/COPYING"),
        ("Python.framework/Versions/3.11/Python", None, "Python/LICENSE.txt"),
        ("fonts/DejaVuSans.ttf", "matplotlib", "matplotlib/fonts/LICENSE_DEJAVU"),
    ],
)
def test_a_known_file_passes_only_with_its_licence(audit, name, owner, text):
    (fault,) = audit({name: CODE}, owner)
    assert fault.startswith(f"{name} lacks")
    assert audit({name: CODE}, owner, {text: "terms"}) == []


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("libreadline.so.8", CODE, "is under the GPL"),
        ("PySide6/Qt/lib/libQt6Charts.so.6", CODE, "is unknown"),
        ("PySide6/Qt6Charts.dll", b"MZ\x90\0", "is unknown"),
        ("tools/helper", CODE, "is unknown"),
        ("fonts/Fancy.otf", b"OTTO", "is unknown"),
    ],
)
def test_gpl_and_unknown_files_fail_even_with_a_licence(audit, name, content, cause):
    (fault,) = audit({name: content}, "system/x", {"system/x/copyright": "terms"})
    assert fault.startswith(f"{name} {cause}")


@pytest.mark.parametrize(
    ("metadata", "fails"),
    [
        ("License-Expression: GPL-3.0-or-later", True),
        ("License-Expression: (MIT OR BSD-3-Clause) AND AGPL-3.0-only", True),
        ("License: GPLv3", True),
        ("Classifier: License :: OSI Approved :: GNU General Public License v3 (GPLv3)", True),
        ("License: LGPL-3.0-only OR GPL-2.0-only", False),
        ("License-Expression: MIT AND GPL-3.0-or-later WITH GCC-exception-3.1", False),
    ],
)
def test_a_python_package_under_the_gpl_fails(audit, metadata, fails):
    assert audit({}, texts={"reader/METADATA": metadata}) == ["reader is under the GPL"] * fails
