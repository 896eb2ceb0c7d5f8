"""Fonts for the letters in users' names that Matplotlib's own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from cellca_jax.errors import CellcaWarning


@cache
def _lacking(letter: str, path: str) -> bool:
    return letter.isprintable() and not font_manager.get_font(path).get_char_index(ord(letter))


@cache
def _family_with(letter: str) -> str | None:
    """Matplotlib's own list of fonts is as old as its cache, so the system is asked."""
    for path in sorted(font_manager.findSystemFonts()):
        with suppress(OSError, RuntimeError, NotImplementedError):
            font = FT2Font(path)
            if font.get_char_index(ord(letter)) and "last resort" not in font.family_name.lower():
                font_manager.fontManager.addfont(path)
                return font.family_name
    return None


@contextmanager
def lettered(figure: Figure) -> Iterator[None]:
    """While it is drawn. One warning takes the place of Matplotlib's for each letter."""
    missing = []
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            own = font_manager.findfont(text.get_fontproperties())
            families = {letter: _family_with(letter) for letter in text.get_text() if _lacking(letter, own)}
            text.set_fontfamily(
                list(dict.fromkeys([*text.get_fontfamily(), *filter(None, families.values())]))
            )
            missing += [letter for letter, family in families.items() if family is None]
    if not missing:
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
    if not vars(figure).setdefault("_has_warned_of_fonts", False):
        vars(figure)["_has_warned_of_fonts"] = True
        message = (
            f"No font on this machine has the letters {''.join(dict.fromkeys(missing))[:20]}, so the figure "
            "shows boxes. Install one that does, such as Noto Sans CJK, or change the name."
        )
        warnings.warn(message, CellcaWarning, stacklevel=2)
