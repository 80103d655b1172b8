"""An image reaches the encoder as a person would see it, and counts as data."""

import numpy as np
import pytest
from helpers import ingested, pets
from PIL import ExifTags, Image

from crowdgain.tasks.config import Config
from crowdgain.tasks.config.fingerprint import fingerprint
from crowdgain.tasks.encode.images import open_image

DRAWN = np.tri(8, dtype=bool)


def seen(image, folder, name="a.png", **options):
    image.save(folder / name, **options)
    return np.asarray(open_image(folder / name))


def test_a_photo_is_turned_as_its_camera_says(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    assert seen(Image.new("RGB", (8, 4)), tmp_path, "a.jpg", exif=exif).shape == (8, 4, 3)


@pytest.mark.parametrize(("ink", "ground"), [(0, 255), (255, 0)])
@pytest.mark.parametrize("mode", ["RGBA", "LA", "P"])
def test_a_drawing_on_a_transparent_ground_shows(mode, ink, ground, tmp_path):
    if mode == "P":
        image = Image.fromarray(DRAWN.astype(np.uint8))
        image.putpalette([ink] * 6)
        found = seen(image, tmp_path, transparency=0)
    else:
        image = Image.new("L", (8, 8), ink).convert(mode)
        image.putalpha(Image.fromarray(DRAWN))
        found = seen(image, tmp_path)
    np.testing.assert_array_equal(found[..., 0], np.where(DRAWN, ink, ground))


def test_an_opaque_image_is_left_as_it_is(tmp_path, rng):
    pixels = rng.integers(256, size=(8, 8, 3), dtype=np.uint8)
    np.testing.assert_array_equal(seen(Image.fromarray(pixels).convert("RGBA"), tmp_path), pixels)


@pytest.mark.parametrize(
    ("dark", "light", "dtype", "name", "expected"),
    [
        (13107, 52428, np.uint16, "a.png", (51, 204)),
        (819, 3276, np.uint16, "a.tif", (51, 204)),  # a scanner of 12 bits
        (0.2, 0.8, np.float32, "a.tif", (51, 204)),
        (-1000, 3095, np.int32, "a.tif", (0, 255)),
        (32896, 33000, np.uint16, "a.png", (128, 192)),  # under one step of 8 bits apart
    ],
)
def test_a_deep_scan_keeps_its_contrast(dark, light, dtype, name, expected, tmp_path):
    found = seen(Image.fromarray(np.where(DRAWN, dark, light).astype(dtype)), tmp_path, name)
    np.testing.assert_array_equal(found[..., 0], np.where(DRAWN, *expected))


def test_a_changed_image_or_encoder_is_changed_data(tmp_path):
    votes, _, truth = pets(30)
    (truth + ".png").rename("photo").to_csv(tmp_path / "items.csv")
    (tmp_path / "encoder").mkdir()
    config = Config(
        items=[str(tmp_path / "items.csv")],
        columns={"images": ["photo"]},
        model={"image_encoder": str(tmp_path / "encoder")},
    )

    def after_writing(name, content):
        (tmp_path / name).write_bytes(content)
        return fingerprint(config, ingested(config, votes=votes).origins)

    first = after_writing("cat.png", b"one")
    assert after_writing("cat.png", b"one") == after_writing("unused.png", b"two") == first
    second = after_writing("cat.png", b"two")
    assert len({first, second, after_writing("encoder/model.safetensors", b"new")}) == 3
