"""GeoTIFF and Esri ASCII grids, by rasterio."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rdcore._base.warn import warn
from rdcore._rasters.ascii_grids import checked_text
from rdcore._rasters.pixels import Pixels, Transform, band_index, require_room
from rdcore.errors import Error, ModelError


@contextlib.contextmanager
def _using_rasterio(path: Path) -> Iterator[Any]:
    """Import rasterio, and turn its errors into rdcore's."""
    try:
        import rasterio
    except ImportError:
        raise Error(
            f"Reading {path.name} needs rasterio. Install it with: pip install 'rdcore[maps]'"
        ) from None
    try:
        with warnings.catch_warnings(), rasterio.Env():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            yield rasterio
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        reason = error.__cause__ or error
        raise ModelError(f"{path} cannot be read as a map: {reason}") from None
    except rasterio.errors.CRSError as error:
        raise ModelError(f"crs must name a projection, such as 'EPSG:32633'. {error}") from None


def _band(source: Any, band: int | str | None, file: str) -> int:
    """The index of the band to read. One of transparency does not make a choice necessary."""
    kinds = [each.name for each in source.colorinterp]
    if band is None and kinds[1:] in ([], ["alpha"]):
        return 0
    colours = [kind if kind in ("red", "green", "blue", "alpha") else "" for kind in kinds]
    names = [name or colour for name, colour in zip(source.descriptions, colours, strict=True)]
    return band_index(band, names, file)


def _projected(pixels: Pixels, source: Any, crs: str | int, file: str) -> Pixels:
    """The pixels on about as many square cells in another CRS, by nearest neighbours."""
    from rasterio import vrt, warp
    from rasterio.crs import CRS

    if not source.crs or pixels.transform is None:
        raise ModelError(
            f"{file} does not say which coordinates it is in, so it cannot be projected. Leave out "
            "crs=, or put its .prj file beside it."
        )
    target = CRS.from_user_input(crs)
    with vrt.WarpedVRT(source, crs=target) as view:
        transform = view.transform
        require_room(view.width, view.height)
        rows = np.full(view.shape, np.nan)
    old = dict(src_transform=source.transform, src_crs=source.crs, src_nodata=np.nan)
    new = dict(dst_transform=transform, dst_crs=target, dst_nodata=np.nan)
    warp.reproject(pixels.rows, rows, **old, **new)
    return Pixels(rows, Transform(*transform[:6]), target.is_geographic)


def _read(source: Any, band: int | str | None, crs: str | int | None, file: str) -> Pixels:
    index = _band(source, band, file)
    if "complex" in source.dtypes[index]:
        raise ModelError(f"{file} holds complex numbers. Save their size or real part instead.")
    if source.transform.is_identity and (source.gcps[0] or source.rpcs):
        raise ModelError(f"{file} is placed only by control points. Rectify it first, in a GIS.")
    if pages := source.subdatasets:
        warn(f"{file} has {len(pages)} pages, of which only the first is read.", UserWarning)
    require_room(source.width, source.height)
    stored = source.read(index + 1, masked=True).astype(float).filled(np.nan)
    rows = stored * source.scales[index] + source.offsets[index]
    # A plain TIFF gets the identity, which as a transform would turn it upside down.
    is_placed = source.crs or not source.transform.is_identity
    transform = Transform(*source.transform[:6]) if is_placed else None
    pixels = Pixels(rows, transform, bool(source.crs and source.crs.is_geographic))
    return pixels if crs is None else _projected(pixels, source, crs, file)


def read_tiff(path: Path, band: int | str | None, crs: str | int | None) -> Pixels:
    with _using_rasterio(path) as rasterio, rasterio.open(path.resolve(), driver="GTiff") as source:
        return _read(source, band, crs, path.name)


def read_ascii_grid(path: Path, band: int | str | None, crs: str | int | None) -> Pixels:
    """Read a checked copy of the text, with the projection in the .prj file beside it, if any."""
    text = checked_text(path)
    with _using_rasterio(path) as rasterio, tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "grid.asc")
        copy.write_text(text)
        for suffix in (".prj", ".PRJ"):
            if path.with_suffix(suffix).is_file():
                shutil.copy(path.with_suffix(suffix), copy.with_suffix(".prj"))
        with rasterio.open(copy, driver="AAIGrid", DATATYPE="Float64") as source:
            return _read(source, band, crs, path.name)
