"""Reading small text files in whichever encoding they have, and making names fit to write."""

import codecs
import csv
import io
import locale
import re
import unicodedata
from itertools import islice
from pathlib import Path

from sph_app.image import Notes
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
_CODE_PAGES = {
    "cp1252": "Western (Windows-1252)",
    "cp1251": "Cyrillic (Windows-1251)",
    "gbk": "Chinese (GBK)",
    "cp932": "Japanese (Shift JIS)",
    "cp949": "Korean (CP949)",
    "cp950": "Traditional Chinese (Big5)",
}
# The byte pairs of each script's punctuation and everyday characters. Of equal fits the first wins:
# all Hangul passes for Chinese, but little Chinese passes for everyday Hangul.
_COMMON_PAIRS = {
    "cp949": rb"[\xa1-\xa3\xa5\xa7\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]|\xa6[\xa1-\xd8]",
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp950": rb"[\xa1-\xc6].",
}
# In a decomposed syllable: a doubled consonant, an uncommon vowel or an uncommon ending.
_RARE_HANGUL = re.compile(
    "[\u1101\u1104\u1108\u110a\u110d\u1164\u1168\u116b\u1170"
    "\u11a9\u11aa\u11ac-\u11ae\u11b0-\u11b6\u11b9-\u11bb\u11bd-\u11bf\u11c2]"
)
_JUDGED_LINES = 500
_UNWRITABLE = re.compile(r"[\0-\t\v-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def natural_order(name: str) -> list[str | int]:
    """A key by which 2 comes before 10."""
    pieces = re.split(r"(\d{1,18})", name.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def writable(text: str) -> str:
    """What XML, UTF-8, C strings or fonts cannot hold is spelt out, so that names stay distinct."""
    return _UNWRITABLE.sub(lambda found: " " if found[0].isspace() else ascii(found[0])[1:-1], text)


def read_text(path: Path, notes: Notes | None = None, largest: int = LARGEST_TEXT) -> str:
    """If the encoding is a guess, that is added to ``notes``."""
    with path.open("rb") as file:
        content = file.read(min(largest, max(path.stat().st_size, LARGEST_TEXT)) + 1)
    if len(content) > largest:
        raise Refusal(f"{path.name} is larger than the {largest >> 20:,} MiB limit for such text")
    if notes is not None:
        notes += guess_notes(path.name, content)
    return decode_text(content)


def plain(text: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def first_row(path: Path) -> list[str]:
    """A table's headings as ``plain`` gives them; none if it cannot be read."""
    try:
        with path.open("rb") as file:
            lines = file.read(100_000).replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    except OSError:
        return []
    line = next((each for each in lines if each and not re.match(r'"?sep=|# ', each, re.I)), "")
    return list(map(plain, re.split(r"[,;\t|]", line)))


def read_rows(path: Path, notes: Notes, largest: int = LARGEST_TEXT) -> list[list[str]]:
    """A table with any usual separator, without its blank rows and comments."""
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise Refusal("this is a workbook; save the sheet as CSV")
    text = re.sub(r'\A"?sep=."?\n', "", read_text(path, notes, largest), flags=re.I)
    if not plain(text):
        raise Refusal("the file is empty")

    def split(separator: str, most: int | None = None) -> list[list[str]]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = ([" ".join(cell.split()) for cell in row] for row in islice(reader, most))
        return [row for row in rows if any(row) and not row[0].startswith("# ")]

    # The separator is the one that splits the most rows, and at least half: a name may hold one.
    rows = split(max("\t;,|", key=lambda own: sum(len(r) > 1 for r in split(own, _JUDGED_LINES))))
    return rows if 2 * sum(len(row) > 1 for row in rows) > len(rows) else split("\0")


def guess_notes(name: str, content: bytes) -> Notes:
    """Only a byte-order mark or flawless UTF-8 is no guess."""
    encoding, notes = encoding_of(content), Notes()
    if encoding not in ("utf-8", "utf-16", "utf-32") or not _decodes(content, encoding):
        guess = f"does not name its encoding, so {_CODE_PAGES.get(encoding, encoding.upper())}"
        notes.add(f"{name} {guess} is a guess. If its text looks wrong, save it as UTF-8.")
    return notes


def decode_text(content: bytes) -> str:
    """Decode text, with every line ending as a line feed. Binary content is refused."""
    text = content.decode(encoding_of(content), errors="replace")
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise Refusal("it holds binary data where text was expected")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:200]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _decodes(content, "utf-8"):
        return "utf-8"
    lenient = content.decode("utf-8", errors="replace")
    if 2 * lenient.count("\ufffd") < len(lenient) - len(lenient.encode("ascii", errors="ignore")):
        return "utf-8"  # but for a stray byte
    # A file does not name its code page. The likeliest is the one that this computer writes, but
    # nearly any bytes pass for Western, so that comes after what the text looks like.
    own = codecs.lookup(locale.getencoding()).name
    likely = (own if own != "cp1252" else None, _by_script(content), "cp1252")
    return next((each for each in likely if each and _decodes(content, each)), "latin-1")


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _by_script(content: bytes) -> str | None:
    """Western accents stand singly among ASCII letters; other scripts make whole words."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:_JUDGED_LINES])
    text = sample.decode("cp1251", errors="replace")
    words = [
        word
        for word in re.findall(r"[^\W\d_]{2,}", text)
        if re.fullmatch("[А-ЯЁІЇЄ]?[а-яёіїє]+|[А-ЯЁІЇЄ]+", word)
    ]
    letters, foreign = sum(map(len, words)), sum(not each.isascii() for each in text)
    # A single Chinese character often passes for two Cyrillic letters.
    if letters > 0.8 * foreign and letters > 2:
        return "cp1251"
    fits = {encoding: _fit(sample, encoding) for encoding in _COMMON_PAIRS}
    if fits[best := max(fits, key=fits.__getitem__)] > 0.6:
        return best
    return "cp1251" if letters > 0.5 * foreign else None


def _fit(sample: bytes, encoding: str) -> float:
    """The share of everyday characters, or 0 if they make no words."""
    text = sample.decode(encoding) if _decodes(sample, encoding) else ""
    # Elsewhere than in GBK, a Western sign and the letter after it make a character, as µm does.
    alone = r"|(?<![A-Za-z])[^\0-\x7f](?![A-Za-z])" if encoding == "gbk" else ""
    if not re.search(r"[^\0-\x7f]{2}" + alone, text):
        return 0
    pairs = [each.encode(encoding, "replace") for each in text if not each.isascii()]
    if len(_RARE_HANGUL.findall(unicodedata.normalize("NFD", text))) > len(pairs) / 5:
        return 0
    return sum(bool(re.fullmatch(_COMMON_PAIRS[encoding], p, re.S)) for p in pairs) / len(pairs)
