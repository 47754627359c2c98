"""Make resources/land-cover.csv from the wheel of earthlib 1.1.0.

    pip download --no-deps earthlib==1.1.0
    python packaging/make_land_cover.py earthlib-1.1.0-py3-none-any.whl

Each cover is the mean of a group of its spectra. The ICRAF-ISRIC soils are left out, since they
come under terms of their own.
"""

import csv
import io
import re
import sys
import zipfile
from pathlib import Path

import numpy as np

_COVERS = {
    "soil": "Soil", "dirt": "Dirt", "sand": "Sand", "gravel": "Gravel",
    "litter": "Dry plant litter", "bark": "Bark", "wood": "Dead wood", "char": "Burnt ground",
    "asphalt": "Asphalt",
    "road": "Road", "parking_lot": "Car park", "sidewalk": "Pavement", "metal": "Metal roof",
    "tile": "Tiled roof", "concrete_tile": "Concrete tile roof", "comp_shingle": "Shingle roof",
    "wood_shingle": "Wooden roof",
}  # fmt: skip
_CREDIT = """\
# Mean reflectance of groups of spectra from earthlib 1.1.0 (https://github.com/earth-chris/earthlib)
# Copyright (c) 2023 Christopher Anderson. MIT License: see land-cover-license.txt
"""


def cover_of(row: dict[str, str]) -> str | None:
    if canopy := re.match(r"v-LAI-([\d.]+)-LMA-[\d.]+-CHL-([\d.]+)", row["NAME"]):
        leaf_area, chlorophyll = map(float, canopy.groups())
        kind = "pale" if chlorophyll < 20 else "thin" if leaf_area < 3 else "dense"
        return f"Green vegetation ({kind})"
    return None if row["SOURCE"].startswith("icraf") else _COVERS.get(row["LEVEL_3"])


def main(wheel: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        table, header, values = (
            archive.read(f"earthlib/data/spectra.{suffix}") for suffix in ("csv", "sli.hdr", "sli")
        )
        licence = archive.read("earthlib-1.1.0.dist-info/licenses/LICENSE")
    covers = np.array([cover_of(row) or "" for row in csv.DictReader(io.StringIO(table.decode()))])
    spectra = np.frombuffer(values, "<f4").reshape(len(covers), -1)
    centres = np.array(header.decode().split("wavelength = {")[1].split("}")[0].split(","), float)
    names = sorted(set(covers.tolist()) - {""})
    means = np.array([spectra[covers == name].mean(axis=0) for name in names])
    lines = [",".join(["Wavelength (nm)", "FWHM", *names])]
    for centre, row in zip(centres, means.T, strict=True):
        lines.append(",".join([f"{centre * 1000:.0f}", "10", *(f"{each:.4f}" for each in row)]))
    folder = Path(__file__).parents[1] / "resources"
    (folder / "land-cover.csv").write_text(_CREDIT + "\n".join(lines) + "\n", "utf-8", newline="\n")
    (folder / "land-cover-license.txt").write_bytes(licence)
    print({name: int((covers == name).sum()) for name in names})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
