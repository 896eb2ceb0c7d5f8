"""Reading a user's file, in whatever encoding it was saved."""

import codecs
import unicodedata
from pathlib import Path

from cellca_jax.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if (too_large := path.stat().st_size > most_bytes) else file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if too_large or len(content) > most_bytes:
        raise InputError(
            f"{path} is over the limit of {most_bytes / 1e6:,.0f} MB. "
            "Check the path, or keep only the rows and columns that are needed."
        )
    return content


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    # Digits are the same in all legacy code pages, and so is µ in those of Windows and the Mac.
    # The DOS ones differ, and are known by their µ.
    return ("utf-8", "cp850") if b"\xe6m" in content[:10_000] else ("utf-8", "cp1252", "latin-1")


def decode(content: bytes, source: object) -> str:
    """Text with "\\n" line ends and no marks."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = (
                text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            )
            return text if text.isascii() else unicodedata.normalize("NFC", text.replace("\u200b", ""))
    raise InputError(f"{source} is not a text file. Save it as plain text in UTF-8.")
