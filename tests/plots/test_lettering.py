import io
import warnings

import pytest
from matplotlib import font_manager

import cellca_jax as ca
from cellca_jax.plots import lettering, style

STIX = font_manager.findfont("STIXGeneral")


@pytest.fixture
def draw(monkeypatch):
    """On a machine with one font beside Matplotlib's usual one."""
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [STIX])
    lettering._family_with.cache_clear()

    def draw(title):
        figure, (ax,) = style.panels()
        text = ax.set_title(title)
        with warnings.catch_warnings(record=True, action="always") as warned:
            figure.savefig(io.BytesIO())
        return text.get_fontfamily(), warned

    return draw


def test_a_letter_is_taken_from_a_font_that_has_it(draw):
    families, warned = draw("Ⓐ 5 µM")
    assert families[-1] == "STIXGeneral" and not warned


def test_one_warning_names_the_letters_that_no_font_has(draw):
    _, (warning,) = draw("对照")
    assert warning.category is ca.CellcaWarning and "对照" in str(warning.message)
