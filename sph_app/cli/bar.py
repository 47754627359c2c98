"""A progress bar on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from sph_app.engine.kernels.compiled import is_compiling
from sph_app.engine.progress import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Drawn on a terminal only, and erased afterwards, so that a refusal stays one line."""
    with tqdm(
        total=100,
        bar_format="{desc:34.34} {percentage:3.0f}% |{bar}| {elapsed}",
        leave=False,
        miniters=0,
        disable=None,
    ) as bar:

        def report(stage: str, fraction: float) -> None:
            bar.set_description_str(
                "Compiling (first run only)" if is_compiling() else stage, False
            )
            bar.update(max(100 * fraction - bar.n, 0))

        yield Progress(report)
