"""PNG and JPEG, by Pillow, and the files beside them that place them on a map."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rdcore._base.checks import Array
from rdcore._base.warn import warn
from rdcore._rasters.pixels import Pixels, Transform, band_index, require_room
from rdcore.errors import ModelError

if TYPE_CHECKING:
    from PIL.Image import Image

_LUMA = (299, 587, 114)  # thousandths of red, green and blue in brightness (ITU-R BT.601)
_PNG_BIT_DEPTH = 24  # the place of that byte in the file
_GDAL_TRANSFORM = re.compile(r"<GeoTransform>(.*?)<", re.DOTALL)
_GEOGRAPHIC = re.compile(r"(^|<SRS[^>]*>)\s*GEOG(CS|CRS)\[")  # a CRS in degrees, as well-known text


def _beside(path: Path, *suffixes: str) -> tuple[str, str]:
    """The name and the text of the first file with one of these suffixes, or two empty strings."""
    for suffix in suffixes:
        for spelling in (suffix, suffix.lower(), suffix.upper()):
            if (other := path.with_name(path.stem + spelling)).is_file():
                return other.name, other.read_text("utf-8-sig", "replace")
    return "", ""


def _six_numbers(words: list[str], file: str) -> list[float]:
    try:
        found = [float(word.replace(",", ".")) for word in words]
    except ValueError:
        found = []
    if len(found) != 6 or not all(map(math.isfinite, found)):
        raise ModelError(f"{file} must place its picture by six numbers. Mend it, or remove it.")
    return found


def _placement(path: Path) -> tuple[Transform | None, bool]:
    """The transform in a world file or in GDAL's .aux.xml, and whether it is in degrees."""
    suffix = path.suffix
    name, world = _beside(path, f".{suffix[1:2]}{suffix[-1:]}w", f"{suffix}w", ".wld")
    auxiliary_name, auxiliary = _beside(path, f"{suffix}.aux.xml")
    is_in_degrees = any(map(_GEOGRAPHIC.search, (auxiliary, _beside(path, ".prj")[1])))
    if match := _GDAL_TRANSFORM.search(auxiliary):
        c, a, b, f, d, e = _six_numbers(match[1].split(","), auxiliary_name)
        return Transform(a, b, c, d, e, f), is_in_degrees
    if not name:
        return None, False
    a, d, b, e, x, y = _six_numbers(world.split(), name)  # x and y are the first pixel's centre
    return Transform(a, b, x - (a + b) / 2, d, e, y - (d + e) / 2), is_in_degrees


def _values(image: Image, band: int | str | None, file: str) -> Array:
    """The brightness or one band of each pixel, with NaN where it is wholly transparent."""
    if image.mode.startswith("I"):  # 16 bits of grey, which a conversion to colour would clip
        band_index(1 if band is None else band, ["grey"], file)
        grey = np.asarray(image, float)
        return np.where(grey == image.info.get("transparency", -1), np.nan, grey)
    *colours, alpha = np.moveaxis(np.asarray(image.convert("RGBA")), -1, 0)
    if band is None:
        weighted = (float(w) * each.astype(float) for w, each in zip(_LUMA, colours, strict=True))
        values = sum(weighted) / sum(_LUMA)
    else:
        bands = dict(zip(("red", "green", "blue"), colours, strict=True))
        if image.mode == "P":
            bands["index"] = np.asarray(image)
        values = list(bands.values())[band_index(band, list(bands), file)]
    return np.where(alpha == 0, np.nan, values)


def read(path: Path, band: int | str | None) -> Pixels:
    """Read a picture the way up that a viewer shows it."""
    from PIL import Image, ImageOps

    transform, is_in_degrees = _placement(path)
    try:
        with Image.open(path, formats=("PNG", "JPEG")) as image:
            require_room(*image.size)
            if transform is None:  # a world file places the pixels as they are stored
                ImageOps.exif_transpose(image, in_place=True)
            rows = _values(image, band, path.name)
            may_be_cut = image.format == "PNG" and not image.mode.startswith("I")
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise ModelError(f"{path} is damaged or too large ({error}). Export it again.") from None
    if may_be_cut and path.read_bytes()[_PNG_BIT_DEPTH] == 16:
        warn(
            f"{path.name} has 16 bits of colour or transparency, of which the upper 8 are read, as "
            "0 to 255. To keep all, save it as plain grey or as a GeoTIFF.",
            UserWarning,
        )
    return Pixels(rows, transform, is_in_degrees)
