"""``sph export --matches`` and ``--class-library``."""

import re
from argparse import Namespace
from pathlib import Path

from sph_app.engine.errors import AnalysisError
from sph_app.engine.progress import Progress
from sph_app.image.library import Span
from sph_app.io.atomic import file_identity
from sph_app.io.export.tables import export_table
from sph_app.io.libraries.reading import read_libraries
from sph_app.io.project.file import Project
from sph_app.model.measure.matches import MOST_MATCHES
from sph_app.model.session.libraries import LibraryChoices
from sph_app.model.session.library_calls import ClassSpectra


def write_spectra(
    project: Project, written: list[Path], options: Namespace, progress: Progress
) -> list[str]:
    """``written`` are all outputs of this run. Returns what the user should be told."""
    if not (options.matches or options.class_library):
        return []
    spectra = ClassSpectra(project, progress)
    notes = _write_matches(spectra, project, written, options) if options.matches else []
    return notes + (spectra.save(options.class_library) if options.class_library else [])


def _write_matches(
    spectra: ClassSpectra, project: Project, written: list[Path], options: Namespace
) -> list[str]:
    spans, saved = _spans(options.wavelengths), LibraryChoices.restore(project.work.preferences)
    if not (paths := options.library or saved.located(options.project)):
        raise AnalysisError("--matches needs --library FILE, or --library land-cover")
    libraries = read_libraries(paths)
    spared = {file_identity(file) for each in libraries for file in each.files}
    for path in (each for each in written if file_identity(each) in spared):
        raise AnalysisError(f"{path} is the library to match with; choose another name")
    columns, notes, doubts = spectra.match(libraries, spans, MOST_MATCHES)
    export_table(options.matches, columns, project.origin.files)
    return notes + doubts


def _spans(text: str | None) -> list[Span]:
    spans = []
    for part in [] if text is None else text.replace(" ", "").split(","):
        ends = re.fullmatch(r"(\d+\.?\d*)[-:](\d+\.?\d*)", part)
        if not ends or float(ends[1]) >= float(ends[2]):
            example = "2000-2450 or 400-1780,2020-2450"
            raise AnalysisError(
                f"--wavelengths takes nanometres such as {example}, not “{part[:40]}”"
            )
        spans.append((float(ends[1]), float(ends[2])))
    return spans
