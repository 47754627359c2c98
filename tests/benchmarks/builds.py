"""`sph build` from launch to saved project, beside release 0.1.0 in the same run."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from report import row, table

ROOT, RELEASE = Path(__file__).parents[2], "a23d912"
CHILD = """
import sys
sys.path.insert(1, {benchmarks!r})
from report import answer
from sph_app.cli import main
assert main(sys.argv[1:]) == 0
answer()
"""
# For each scene: how often it is built, and how often by the release, which cannot do the largest.
RUNS = {
    "sentinel": (3, 3), "large": (1, 1), "mibi": (1, 1), "580": (1, 0), "400 channels": (1, 0),
    "4096 channels": (1, 0), "tenth of a tile": (1, 0), "tile": (1, 0), "24 fields": (1, 0),
    "79 fields": (1, 0),
}  # fmt: skip
RATIOS = (
    ("sentinel", "sentinel", True), ("large", "large", True), ("tile", "sentinel", True),
    ("24 fields", "mibi", True), ("79 fields", "mibi", True), ("tile", "tenth of a tile", False),
    ("4096 channels", "400 channels", False),
)  # fmt: skip


def measure(scenes, _options):
    release = scenes.scratch / RELEASE
    if not release.exists():
        release.mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    warm = scenes.scratch / "warm.sph"  # these fill the caches of compiled kernels
    build(release, ["--sample", "pines"], warm)
    for level in "02":
        build(ROOT, ["--sample", "pines", "--grain-level", level], warm)

    table("Builds", "Scene", "Seconds", "Peak GB", "Estimate GB", "Project MB", "Grain level",
          "Release s", "Release GB")  # fmt: skip
    seconds = {}
    for name, (own, theirs) in RUNS.items():
        arguments, runs = scenes.arguments(name), {ROOT: [], release: []}
        for turn in range(own):  # they take turns, since times drift
            runs[ROOT].append(build(ROOT, arguments, scenes.project_path(name)))
            if turn < theirs:
                runs[release].append(build(release, arguments, warm))
        now, then = (
            np.median(each, axis=0).tolist() if each else ["", ""] for each in runs.values()
        )
        seconds[name, False], seconds[name, True] = now[0], then[0]
        size = round(scenes.project_path(name).stat().st_size / 1e6)
        estimate, level = estimated(scenes, name)
        row(name, *now, estimate, size, level, *then)
    table("Ratios of times", "Scene", "To", "Ratio")
    for name, other, is_release in RATIOS:
        to = f"{other}{' by the release' * is_release}"
        row(name, to, seconds[name, False] / seconds[other, is_release])


def build(tree, arguments, output):
    """Seconds and peak GB."""
    script, started = CHILD.format(benchmarks=str(Path(__file__).parent)), time.perf_counter()
    command = [sys.executable, "-c", script, "build", *arguments, "-o", output]
    printed = subprocess.check_output(command, cwd=tree, env=os.environ | {"PYTHONPATH": str(tree)})
    return time.perf_counter() - started, json.loads(printed.splitlines()[-1])["peak"]


def estimated(scenes, name):
    """The GB that the check before a build expects, with that for reading; and the grain level."""
    from sph_app.engine.memory import build_bytes, grain_level_for
    from sph_app.engine.settings import Settings
    from sph_app.io.reading.survey import survey

    image = scenes.opened(name)
    frames = getattr(image, "members", ())
    area = image.shape[0] * image.shape[1]
    pixels = sum(np.prod(each.image.shape) for each in frames) or area
    held = 0 if frames else survey(scenes.path(name)).memory_needed()
    needed = build_bytes(pixels, image.channel_count, Settings(), area, is_study=bool(frames))
    return (held + needed) / 1e9, grain_level_for(pixels, image.channel_count, Settings())
