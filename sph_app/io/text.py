"""Reading small text files in whichever encoding they were saved."""

import codecs
import locale
from pathlib import Path

from sph_app.io.errors import Refusal

LARGEST_TEXT = 8 * 2**20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(LARGEST_TEXT + 1)
    if len(content) > LARGEST_TEXT:
        raise Refusal(f"{path.name} is larger than the 8 MiB limit for headers and name lists")
    return decode_text(content)


def decode_text(content: bytes) -> str:
    """Decode text, with every line ending as a line feed. Binary content is refused."""
    text = _decode(content).replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise Refusal("it holds binary data where text was expected")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    start = content[:200]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 40:
        return content.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    lenient = content.decode("utf-8", errors="replace")
    faults = lenient.count("\ufffd")
    if 2 * faults < len(lenient) - len(lenient.encode("ascii", errors="ignore")):
        return lenient  # UTF-8, but for a stray byte
    # A file does not name its code page; the likeliest is the one that this computer writes.
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    return content.decode("latin-1")
