"""A map with its legend, areas, accuracy and method, as one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Sequence
from datetime import date
from html import escape
from pathlib import Path

from sph_app import CITATION, __version__
from sph_app.engine.classification.check import Checked, has_ground, strata_of
from sph_app.engine.classification.patches import Finish
from sph_app.engine.hierarchy.hierarchy import Hierarchy
from sph_app.engine.progress import Progress
from sph_app.image import few
from sph_app.io.areas import pixel_areas
from sph_app.io.atomic import atomic_path
from sph_app.io.errors import file_error
from sph_app.io.project.work import codes_of
from sph_app.io.text import writable
from sph_app.model.display.composite import Layer
from sph_app.model.display.map_picture import map_pictures
from sph_app.model.explore.state import analysed_pixels
from sph_app.model.measure.reports import accuracy_tables, verdict_lines
from sph_app.model.measure.sampled import Verdict
from sph_app.model.measure.truth import Mapped
from sph_app.model.measure.units import area_unit, length_text, round_length

REPORT_FORMATS = {".html": "Report for a browser"}
_PICTURE_PIXELS = 1_500_000
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1e21; background: #fff;
       max-width: 62em; margin: 2em auto; padding: 0 1em; print-color-adjust: exact }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc } h3 { margin-bottom: .3em }
h2, h3 { break-after: avoid } table, figure { break-inside: avoid }
.pair { display: flex; gap: 1em } figure { flex: 1; margin: 0 }
img { width: 100%; image-rendering: pixelated; background: #eee }
figcaption, footer { color: #555; font-size: 90% } footer { margin-top: 3em }
.bar { border: solid #1c1e21; border-width: 0 2px 2px; box-sizing: border-box;
       white-space: nowrap; text-align: center }
.wide { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #e2e2e2 }
th:first-child, td:first-child { text-align: left; padding-left: 0 } td { white-space: nowrap }
i { display: inline-block; width: .9em; height: .9em; margin-right: .5em; border: 1px solid #888 }
"""
_CHECK_METHOD = (
    "The points are a stratified random sample of the pixels, with the map's classes as strata. "
    "Each counts by its stratum's share of the area, and the margins are 95% confidence intervals "
    "(Olofsson et al. 2014, Remote Sensing of Environment 148, 42–57; Stehman 2014, International "
    "Journal of Remote Sensing 35, 4923–4939). They take the judged classes to be true."
)


def save_report(
    path: Path,
    mapped: Mapped,
    verdict: Verdict | None,
    hierarchy: Hierarchy,
    finish: Finish,
    layers: Sequence[Layer],
    progress: Progress,
) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise file_error(path, "the name must end in .html")
    progress, title = (
        progress.part(0, 1, "Writing the report"),
        _text(f"Map of {mapped.image.name}"),
    )
    lines, tables = verdict_lines(verdict), accuracy_tables(verdict)
    is_checked = verdict and isinstance(verdict.accuracy, Checked)
    parts = [
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{title}</title>',
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>",
        _figures(mapped, layers, progress.part(0, 0.5)),
        "<h2>Legend and mapped areas</h2>",
        _legend(mapped, progress.part(0.5, 1)),
        "<p>These count the map's pixels, wrong ones too. ",
        "The check's estimates below correct for that.</p>"
        if is_checked
        else "They have no margins.</p>",
        "<h2>Accuracy</h2>",
        *(f"<p>{_text(line)}</p>" for line in lines),
        *(f"<h3>{_text(name)}</h3>{_table(rows)}" for name, rows in tables.items()),
        "<h2>Method</h2>",
        *(f"<p>{_text(line)}</p>" for line in _method(mapped, hierarchy, finish)),
        f"<p>{_CHECK_METHOD}</p>" if is_checked else "",
        f"<footer>Made with SPH {__version__} on {date.today()}. Its superpixels are those of ",
        f"{_text(CITATION)}</footer></body></html>",
    ]
    with atomic_path(path, mapped.image.source.files) as temporary:
        temporary.write_text("\n".join(parts), "utf-8")


def _figures(mapped: Mapped, layers: Sequence[Layer], progress: Progress) -> str:
    from PIL.Image import fromarray

    image, colors, bar = mapped.image, [each.color for each in mapped.classes], ""
    pictures = map_pictures(image, layers, mapped.marked.whole, colors, _PICTURE_PIXELS, progress)
    if size := image.geometry.pixel_size:
        length, label = round_length((width := size[0] * image.shape[1]) / 4)
        bar = f'<div class="bar" style="width: {100 * length / width:.3f}%">{label}</div>'
    channels = ", ".join(image.channel_names[each.channel] for each in layers)
    figures, captions = (
        "",
        (_text(f"The image: {channels}"), "The map. Blank pixels have no class."),
    )
    for picture, caption in zip(pictures, captions, strict=True):
        fromarray(picture).save(content := io.BytesIO(), "PNG")
        source = f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
        figures += f'<figure><img alt="{caption}" src="{source}">{bar}'
        figures += f"<figcaption>{caption}</figcaption></figure>"
    return f'<div class="pair">{figures}</div>'


def _legend(mapped: Mapped, progress: Progress) -> str:
    classes, areas = mapped.classes, pixel_areas(mapped.image)
    sizes, ground = strata_of(mapped.image, mapped.marked.whole, len(classes) + 1, areas, progress)
    drawn = mapped.marked.drawn.counts(len(sizes), analysed_pixels(mapped.marked.drawn.grains))
    (unit, unit_name), is_known = area_unit(ground.sum()), has_ground(areas)
    codes, names = ["", *map(str, codes_of(classes))], ["Unclassified", *mapped.names]
    rows = [
        ["Class", "Code", "Example pixels", "Pixels", "Share %", *[f"Area {unit_name}"] * is_known]
    ]
    for number in [*range(1, len(sizes)), *[0] * bool(sizes[0])]:
        row = [
            names[number],
            codes[number],
            f"{drawn[number]:,}" * bool(number),
            f"{sizes[number]:,}",
        ]
        row += [
            f"{100 * ground[number] / ground.sum():.1f}",
            *[f"{ground[number] / unit:,.1f}"] * is_known,
        ]
        rows.append(row)
    return _table(
        rows, ['<i style="background: rgb({}, {}, {})"></i>'.format(*c.color) for c in classes]
    )


def _method(mapped: Mapped, hierarchy: Hierarchy, finish: Finish) -> list[str]:
    image, geometry = mapped.image, mapped.image.geometry
    used = [image.channel_names[each] for each in hierarchy.settings.channels or ()]
    data = f"Source: {few([each.image.name for each in image.members], 12)}. "
    data += f"{hierarchy.counts[0]:,} of its {image.area:,} pixels were analysed, in {len(used)} "
    data += f"of {image.channel_count} channels ({few(used, 12)})."
    if hierarchy.counts[0] < image.area:
        data += " The others have no data, or were left out, as cloud and background can be."
    if size := geometry.pixel_size:
        data += f" A pixel is {' × '.join(map(length_text, size))}."
    if geometry.georeference and geometry.georeference.crs_name:
        data += (
            f" The coordinate system is {geometry.georeference.crs_name}; areas are on the ground."
        )
    how = (
        "The classes were inferred from the examples by a blend of models, which see each pixel "
        "and its surroundings at several scales. The candidates were kernel regressions, linear "
        "models and a random forest. Each counts by its error on examples that were held out."
    )
    if mapped.marked.confidence is None:
        how, finish = "The classes were drawn, imported or clustered; none was inferred.", Finish()
    if finish.threshold:
        how += f" Pixels of less than {finish.threshold:.0%} confidence were left unclassified."
    if finish.sieves:
        how += f" Patches of fewer than {finish.min_patch:,} pixels joined the class around them."
    return [
        data,
        *filter(None, [" ".join(hierarchy.notes)]),
        f"{how} The seed was {hierarchy.settings.seed}.",
    ]


def _table(rows: list[list[str]], marks: Sequence[str] = ()) -> str:
    """``marks`` are HTML, and go before the names of the first rows."""
    head, body = "".join(f"<th>{_text(cell)}</th>" for cell in rows[0]), ""
    for (first, *rest), mark in zip(rows[1:], [*marks, *[""] * len(rows)], strict=False):
        cells = "".join(f"<td>{_text(cell)}</td>" for cell in rest)
        body += f"<tr><td>{mark}{_text(first)}</td>{cells}</tr>\n"
    return f'<div class="wide"><table><tr>{head}</tr>\n{body}</table></div>'


def _text(text: str) -> str:
    return escape(writable(text))
