"""The preset `auto` beside `paper`."""

from builds import time_builds
from report import row, table

PAIRS = (("mibi", "sentinel"), ("sentinel", "sentinel"), ("580", "580"))


def measure(scenes, _options):
    builds = [build for auto, paper in PAIRS for build in ((auto, "auto"), (paper, "paper"))]
    seconds, _ = time_builds(scenes, "Presets", list(dict.fromkeys(builds)))
    table("Ratios", "What", "Ratio")
    for auto, paper in PAIRS:
        row(f"time: {auto} auto / {paper} paper", seconds[auto, "auto"] / seconds[paper, "paper"])
