"""Files as journals take them."""

import av
import numpy as np
import pytest
from PIL import Image
from pypdf import PdfReader
from reference import DATA

import cellca_jax as ca

RELEASED = DATA / "released"


@pytest.fixture(scope="module")
def colony():
    return ca.load(RELEASED / "2" / "colony")


def test_an_mp4_is_h264_with_the_frames_of_the_gif(colony, tmp_path):
    for name in ("m.mp4", "m.gif"):
        ca.plots.save_movie(colony, tmp_path / name)
    with av.open(tmp_path / "m.mp4") as movie:
        codec = movie.streams.video[0].codec_context
        assert (codec.name, codec.pix_fmt) == ("h264", "yuv420p")
        frames = [frame.to_image() for frame in movie.decode(video=0)]
    gif = Image.open(tmp_path / "m.gif")
    assert len(frames) == gif.n_frames == colony.map_time.size
    gif.seek(gif.n_frames - 1)
    small = [np.asarray(one.convert("RGB").resize((56, 46)), float) for one in (frames[-1], gif)]
    assert np.abs(small[0] - small[1]).mean() < 3
    with pytest.raises(ca.InputError, match=r"\.gif or \.mp4"):
        ca.plots.save_movie(colony, tmp_path / "m.avi")


def test_a_figure_that_the_user_saves_has_no_type_3_fonts(colony, tmp_path):
    ca.plots.plot_curve(colony, "colony_area").figure.savefig(tmp_path / "curve.pdf")
    page = PdfReader(tmp_path / "curve.pdf").pages[0]
    assert "/Type3" not in {font.get_object()["/Subtype"] for font in page["/Resources"]["/Font"].values()}
    assert "Colony area" in page.extract_text()


def test_a_saved_fit_is_drawn_as_it_was(tmp_path):
    fit = ca.fit_speed(out=tmp_path / "speed")
    (path,) = ca.save_figures(fit.folder, tmp_path / "figures")
    np.testing.assert_array_equal(Image.open(path), Image.open(fit.folder / "fit.png"))


@pytest.mark.parametrize(
    "summary", sorted(RELEASED.glob("*/*/fit.json")), ids=lambda path: "/".join(path.parts[-3:-1])
)
def test_a_released_fit_is_drawn_as_far_as_it_was_kept(summary, tmp_path):
    folder = summary.parent
    names = {"fit.svg"} if (folder / "compared.csv").exists() else set()
    names |= {"pairs.svg"} if (folder / "samples.csv").exists() else set()
    if names:
        assert {path.name for path in ca.save_figures(folder, tmp_path, format="svg")} == names
    else:
        with pytest.raises(ca.InputError, match="Fit it again"):
            ca.save_figures(folder, tmp_path)
