"""Open an image as an encoder takes it: 8-bit RGB, showing what a person would see.

Pillow's own conversion drops transparency and clips deeper pixels, which can leave one flat colour.
"""

import io
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, ImageStat

_DEEP_MODES = ("I", "F")  # with variants, such as I;16B
_WHITES = (1, 2**8 - 1, 2**12 - 1, 2**16 - 1)  # for fractions, and for each usual number of bits
_MIN_CONTRAST = 0.25  # between the darkest pixel and the lightest
_LIGHT = 200  # a drawing this light would not show on white


def open_image(source: bytes | Path) -> Image.Image:
    """Raises OSError, whatever is wrong with it."""
    try:
        with Image.open(io.BytesIO(source) if isinstance(source, bytes) else source) as image:
            return as_rgb(ImageOps.exif_transpose(image))
    except (ValueError, SyntaxError, EOFError, Image.DecompressionBombError) as error:
        raise OSError(str(error)) from error


def as_rgb(image: Image.Image) -> Image.Image:
    if image.mode.startswith(_DEEP_MODES):
        image = _in_8_bits(image)
    elif image.has_transparency_data:
        image = _on_ground(image.convert("RGBA"))
    return image.convert("RGB")


def _on_ground(image: Image.Image) -> Image.Image:
    visible = ImageStat.Stat(image.convert("L"), mask=image.getchannel("A"))
    is_light = visible.count[0] and visible.mean[0] > _LIGHT
    ground = Image.new("RGBA", image.size, "black" if is_light else "white")
    return Image.alpha_composite(ground, image)


def _in_8_bits(image: Image.Image) -> Image.Image:
    """A scanner seldom uses all of its bits, or all of the range that they give."""
    pixels = np.nan_to_num(np.asarray(image, np.float64), posinf=0, neginf=0)
    pixels -= min(pixels.min(), 0)
    pixels /= next((white for white in _WHITES if pixels.max() <= white), pixels.max())
    darkest = pixels.min()
    contrast = np.ptp(pixels)
    if 0 < contrast < _MIN_CONTRAST:
        start = min(darkest, 1 - _MIN_CONTRAST)
        pixels = start + (pixels - darkest) * _MIN_CONTRAST / contrast
    return Image.fromarray((255 * pixels).round().astype(np.uint8))
