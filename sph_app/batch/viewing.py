"""The maps of an output folder, each with the image that it was made of."""

from dataclasses import dataclass
from pathlib import Path

from sph_app.batch.ledger import entries_of, map_path
from sph_app.batch.recipe import Outcome
from sph_app.engine.progress import Progress
from sph_app.image import Image, Source
from sph_app.io.reading.images import read_source
from sph_app.io.reading.masks import ClassMap, read_classes


@dataclass(frozen=True)
class Written:
    outcome: Outcome
    source: Source

    def read(self, progress: Progress) -> tuple[Image, ClassMap]:
        """The map comes from its file, so it is what a GIS will show."""
        assert self.outcome.path
        image = read_source(self.source, progress)
        return image, read_classes(self.outcome.path, image, has_zero=True)


def maps_in(folder: Path) -> list[Written]:
    return [
        Written(Outcome(name, None, path, each.tally, each.target.note), each.target.source)
        for name, each in entries_of(folder).items()
        if each and (path := map_path(folder, name)).exists()
    ]
