# The PyInstaller recipe for Linux, Windows and macOS. Run it through bundle.py.
import json
import re
import sys
from importlib.metadata import distribution
from pathlib import Path

from PyInstaller.utils.hooks import collect_data_files, collect_submodules, copy_metadata

ROOT = Path(SPECPATH).parent
sys.path.insert(0, str(ROOT))
from sph_app import __version__, deferred

ICON = str(ROOT / "build" / "icon.png") if sys.platform != "linux" else None
SELF_AWARE = ("imageio", "numcodecs", "pynndescent", "readimc", "zarr")
pines = Path(distribution("tensorly").locate_file("tensorly/datasets/data"))


def without_tests(package):
    return collect_submodules(package, lambda name: not re.search(r"\.(test|_cli)", name))


analysis = Analysis(
    [str(ROOT / "packaging" / "entry.py")],
    pathex=[str(ROOT)],
    datas=[
        (str(ROOT / "resources"), "sph_app/resources"),
        (str(ROOT / "build" / "shipped"), "sph_app/engine/kernels/shipped"),
        (str(pines / "Indian_pines_*.npy"), "tensorly/datasets/data"),
        *collect_data_files("vispy", includes=["glsl/**"]),
        *collect_data_files("rasterio"),
        *collect_data_files("pyogrio", includes=["gdal_data/**", "proj_data/**"]),
        *collect_data_files("pycolormap_2d"),
        *collect_data_files("cmap"),
        # These ask for their own version, or find their plug-ins, through their metadata.
        *(entry for name in SELF_AWARE for entry in copy_metadata(name)),
    ],
    hiddenimports=[
        *collect_submodules("sph_app"),  # readers and commands are imported by name
        *deferred.MODULES,
        *(module for name in ("numcodecs", "pyogrio", "zarr") for module in without_tests(name)),
        *collect_submodules("imagecodecs"),
        "openTSNE.tsne",
        "openTSNE.utils",
        *collect_submodules("rasterio", lambda name: ".rio" not in name),
        *collect_submodules("cmap.data"),
        "vispy.app.backends._pyside6",
        "vispy.gloo.gl.gl2",
        "pycolormap_2d",
        "PySide6.QtSvg",
        "matplotlib.backends.backend_svg",
        *(["winreg"] if sys.platform == "win32" else []),
    ],
    hooksconfig={"matplotlib": {"backends": ["Agg", "SVG"]}},
    excludes=[
        *("tensorly", "skimage", "umap", "faiss", "spectral", "networkx", "tkinter"),
        *("dask", "distributed", "anndata", "zarr.testing", "pyarrow", "geopandas"),
        *("readline", "_gdbm", "_dbm"),  # they link to GPL or Sleepycat libraries
        *("curses", "_curses", "_curses_panel"),
        *("pytest", "hypothesis", "mypy", "IPython", "rich", "setuptools"),
        *(f"PySide6.Qt{name}" for name in ("Network", "Qml", "Quick", "Sql", "UiTools", "DBus")),
    ],
    module_collection_mode={"pynndescent": "py"},  # numba's cache, which it uses, needs source
)

# The system's C++ runtime must serve its graphics driver, which may be newer than ours.
UNUSED = re.compile(
    r"Qt6?(Qml|Quick|Pdf|VirtualKeyboard|Network|EglF[Ss]|Designer|UiTools)|/translations/"
    r"|plugins/(tls|networkinformation|egldeviceintegrations|generic|platformthemes)/"
    r"|q(pdf|vnc|eglfs|linuxfb|minimalegl|vkkhrdisplay|tvirtualkeyboardplugin)\b"
    r"|^lib(stdc\+\+|gcc_s|gbm|drm|gtk-3|gdk-3)\."
    # What only the GTK theme and the network module, both left out above, link to.
    r"|^lib(X(composite|cursor|damage|ext|fixes|i|inerama|randr|render)|at(k|k-bridge|spi)|blkid"
    r"|cairo(-gobject)?|com_err|datrie|epoxy|fribidi|gdk_pixbuf|g(io|module|object)|graphite2"
    r"|gssapi_krb5|harfbuzz|k5crypto|keyutils|krb5(support)?|mount|pango(cairo|ft2)?|pixman"
    r"|selinux|thai)(-\d(\.0)?)?\.so"
    r"|^imagecodecs/_(heif|jetraw|jpegxs)\."  # their libraries are not in the wheels
    r"|^matplotlib/mpl-data/(sample_data|fonts/(afm|pdfcorefonts))/"
)
binaries, datas = (
    [entry for entry in entries if not UNUSED.search(Path(entry[0]).as_posix())]
    for entries in (analysis.binaries, analysis.datas)
)
shipped = {entry[0]: entry[1] for entry in (*analysis.pure, *binaries, *datas) if entry[1]}
(ROOT / "build" / "shipped.json").write_text(json.dumps(shipped))

modules = PYZ(analysis.pure)
# Linux makes no difference between the two kinds of program, so bundle.py links the second.
programs = {"SPH": False} if sys.platform == "linux" else {"sph-cli": True, "SPH": False}
executables = [
    EXE(modules, analysis.scripts, exclude_binaries=True, name=name, console=console, icon=ICON)
    for name, console in programs.items()
]
folder = COLLECT(*executables, binaries, datas, name="SPH")

if sys.platform == "darwin":
    kinds = {"SPH project": ["sph"], "ENVI header": ["hdr"], "TIFF image": ["tif", "tiff"]}
    # The Dock takes only what is listed, and ENVI's data files or a product's folder have no type.
    anything = {
        "CFBundleTypeName": "Image or folder",
        "LSItemContentTypes": ["public.data", "public.folder"],
        "CFBundleTypeRole": "Viewer",
        "LSHandlerRank": "None",  # takes drops, and is not offered for opening
    }
    BUNDLE(
        folder,
        name="SPH.app",
        icon=ICON,
        bundle_identifier="app.sph.SPH",
        version=__version__,
        info_plist={
            "CFBundleExecutable": "SPH",
            "LSBackgroundOnly": False,
            "LSMinimumSystemVersion": "14.4",  # that of Qt's libraries
            "NSHighResolutionCapable": True,
            "CFBundleDocumentTypes": [
                {
                    "CFBundleTypeName": name,
                    "CFBundleTypeExtensions": extensions,
                    "CFBundleTypeRole": "Editor" if "sph" in extensions else "Viewer",
                    "LSHandlerRank": "Owner" if "sph" in extensions else "Alternate",
                }
                for name, extensions in kinds.items()
            ]
            + [anything],
        },
    )
