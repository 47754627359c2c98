import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("x.czi", b"ZISRAWFILE", ("Zeiss", "OME-TIFF")),
        ("x.ND2", b"\0", ("Nikon", "OME-TIFF")),
        ("x.lif", b"p\0\0\0", ("Leica", "OME-TIFF")),
        ("x.vsi", b"II*\0", ("Olympus", "OME-TIFF")),
        ("x.ims", b"\x89HDF\r\n\x1a\n", ("Imaris", "OME-TIFF")),
        ("x.imzML", b"<?xml", ("imzML", "TIFF")),
        ("x.bcf", b"AAMVHFSS", ("Bruker", ".rpl")),
        ("x.hdf", b"\x0e\x03\x13\x01", ("HDF4", "GeoTIFF")),
        ("x.tar.gz", b"\x1f\x8b", ("archive", "unpack")),
        ("download", b"PK\x03\x04", ("archive", "unpack")),
        ("x.xml", b"<product/>", ("text, not an image",)),
    ],
)
def test_a_refusal_names_the_format_and_the_way_out(tmp_path, refusal, name, content, words):
    (tmp_path / name).write_bytes(content)
    message = refusal(tmp_path / name)
    assert all(word in message for word in words) and "ENVI" not in message


def test_no_reader_imports_its_library_before_it_is_used():
    code = (
        "import sys; from sph_app.io.formats import readers\n"
        "for each in readers.READERS[readers.READERS.index(readers.MATLAB) :]:\n"
        "    readers._imported(each.function)\n"
        "print(sorted({'h5py', 'zarr', 'readimc', 'pandas'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
