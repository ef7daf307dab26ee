"""A map keeps its way up, its coordinates and its gaps, whatever file it comes in."""

import struct
import sys
import zlib

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio.transform import Affine

import rdcore as rd

ROWS = np.array([[10, 20, 30], [40, 50, 60]], np.uint8)  # as seen, with the top row first
VALUES = np.array([[40, 10], [50, 20], [60, 30]], float)  # the same on x, y
WITH_GAP = np.where(VALUES == 30, np.nan, VALUES)
NORTH_UP = Affine(30, 0, 500_000, 0, -20, 6_000_040)
HEADER = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 200\ncellsize 10\nNODATA_value -9999\n"
ASCII = f"{HEADER}10 20 -9999\n40 50 60\n"


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def picture(image, name="map.png", **options):
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(name, **options)
    return name


def tiff(bands, transform=NORTH_UP, crs="EPSG:32633", **options):
    bands = bands[None] if bands.ndim == 2 else bands
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    attributes = {k: options.pop(k) for k in ("scales", "offsets", "descriptions") if k in options}
    about = dict(dtype=bands.dtype, transform=transform, crs=crs, **shape, **options)
    with rasterio.open("map.tif", "w", **about) as file:
        file.write(bands)
        for name, value in attributes.items():
            setattr(file, name, value)
    return "map.tif"


def text(content, name="map.asc", encoding="utf-8"):
    with open(name, "w", encoding=encoding, newline="") as file:
        file.write(content)
    return name


def assert_map(raster, values, origin=(0, 0), spacing=(1, 1)):
    assert_array_equal(raster.values, values)
    assert_allclose([raster.grid.origin, raster.grid.spacing], [origin, spacing], rtol=1e-14)
    gaps = np.isnan(values)
    assert_array_equal(raster.grid.mask, ~gaps if gaps.any() else None)


def palette_image():
    image = Image.frombytes("P", (3, 2), bytes([5, 4, 3, 2, 1, 0]))
    image.putpalette(np.repeat(ROWS.ravel()[::-1], 3).tolist())
    return image


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
def test_a_grey_picture_in_any_mode(mode):
    assert_map(rd.read_raster(picture(Image.fromarray(ROWS).convert(mode))), VALUES)


def test_a_palette_gives_its_colours_or_its_indices():
    assert_map(rd.read_raster(picture(palette_image())), VALUES)
    assert_map(rd.read_raster("map.png", band="index"), 6 - VALUES / 10)


def test_one_bit_and_sixteen():
    assert_map(rd.read_raster(picture(ROWS > 25)), 255.0 * (VALUES > 25))
    assert_map(rd.read_raster(picture(ROWS.astype(np.uint16) * 1001)), 1001 * VALUES)


def test_sixteen_bits_of_colour_are_cut_with_a_warning():
    def chunk(data):
        return struct.pack(">I", len(data) - 4) + data + struct.pack(">I", zlib.crc32(data))

    parts = [b"IHDR" + struct.pack(">IIBBBBB", 1, 1, 16, 2, 0, 0, 0)]
    parts += [b"IDAT" + zlib.compress(b"\0" + b"\x12\x34" * 3), b"IEND"]
    with open("deep.png", "wb") as file:
        file.write(b"\x89PNG\r\n\x1a\n" + b"".join(map(chunk, parts)))
    with pytest.warns(UserWarning, match="upper 8"):
        assert rd.read_raster("deep.png").values.item() == 0x12


def test_transparent_pixels_have_no_data():
    alpha = np.where(ROWS == 30, 0, 100).astype(np.uint8)
    assert_map(rd.read_raster(picture(np.dstack([ROWS, alpha]))), WITH_GAP)
    assert_map(rd.read_raster(picture(ROWS, transparency=30)), WITH_GAP)
    assert_map(rd.read_raster(picture(palette_image(), transparency=3)), WITH_GAP)
    deep = picture(ROWS.astype(np.uint16) * 1000, transparency=30_000)
    assert_map(rd.read_raster(deep), 1000 * WITH_GAP)


def test_colour_gives_brightness_or_a_band():
    picture(np.dstack([ROWS, 2 * ROWS, 0 * ROWS]))
    assert_allclose(rd.read_raster("map.png").values, (0.299 + 2 * 0.587) * VALUES)
    for band in (2, "green"):
        assert_map(rd.read_raster("map.png", band=band), 2 * VALUES)
    with pytest.raises(rd.ModelError, match=r"no band 0.*1 \('red'\)"):
        rd.read_raster("map.png", band=0)


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
def test_a_photograph_is_turned_as_a_viewer_turns_it(mode):
    """Orientation 6 says to turn the stored picture clockwise by a right angle."""
    exif = Image.Exif()
    exif[0x0112] = 6
    stored = Image.fromarray(np.kron(np.rot90(ROWS), np.ones((16, 16), np.uint8))).convert(mode)
    raster = rd.read_raster(picture(stored, "map.JPG", exif=exif, quality=100))
    assert_allclose(raster.values[8::16, 8::16], VALUES, atol=1)


@pytest.mark.parametrize("name", ["map.pgw", "map.PGW", "map.pngw", "map.wld"])
def test_a_world_file_gives_the_centre_of_the_top_left_pixel(name):
    text("30\r\n0\r\n0\r\n-20,0\r\n500015\r\n6000030\r\n", name, "utf-8-sig")
    assert_map(rd.read_raster(picture(ROWS)), VALUES, (500_000, 6_000_000), (30, 20))
    assert_map(rd.read_raster("map.png", spacing=(3, 2)), VALUES, spacing=(3, 2))
    text("30\n0\n0\n-20\n", name)
    with pytest.raises(rd.ModelError, match="six numbers"):
        rd.read_raster("map.png")


def test_a_png_that_gdal_wrote_keeps_its_place():
    assert_map(rd.read_raster(tiff(ROWS, driver="PNG")), VALUES, (500_000, 6_000_000), (30, 20))


@pytest.mark.parametrize(
    ("rows", "transform"),
    [
        (ROWS, NORTH_UP),
        (ROWS[::-1], Affine(30, 0, 500_000, 0, 20, 6_000_000)),
        (ROWS[:, ::-1], Affine(-30, 0, 500_090, 0, -20, 6_000_040)),
        (ROWS.T, Affine(0, 30, 500_000, -20, 0, 6_000_040)),
        (ROWS, Affine(30, 1e-12, 500_000, 1e-12, -20, 6_000_040)),
    ],
)
def test_a_geotiff_in_any_orientation(rows, transform):
    raster = rd.read_raster(tiff(rows, transform, nodata=30))
    assert_map(raster, WITH_GAP, (500_000, 6_000_000), (30, 20))


def test_a_tiff_without_coordinates_is_a_picture():
    assert_map(rd.read_raster(picture(ROWS, "plain.tif")), VALUES)
    picture(ROWS, "pages.tif", save_all=True, append_images=[Image.fromarray(2 * ROWS)])
    with pytest.warns(UserWarning, match="2 pages"):
        assert_map(rd.read_raster("pages.tif"), VALUES)


def test_bands_scale_and_offset():
    bands = np.stack([ROWS + 1, ROWS]).astype(np.int16)
    tiff(bands, nodata=30, scales=(1, 0.5), offsets=(0, -3), descriptions=("rain", "heat"))
    for band in (2, "heat"):
        assert_array_equal(rd.read_raster("map.tif", band=band).values, WITH_GAP / 2 - 3)
    with pytest.raises(rd.ModelError, match=r"several bands.*1 \('rain'\), 2 \('heat'\)"):
        rd.read_raster("map.tif")


@pytest.mark.parametrize("gap", [np.nan, np.inf, np.finfo("f4").min])
def test_gaps_in_floats(gap):
    rows = np.where(ROWS == 30, gap, ROWS).astype("f4")
    raster = rd.read_raster(tiff(rows, nodata=gap if gap < 0 else None))
    assert_array_equal(raster.values, WITH_GAP)


def test_a_rotated_map_is_refused_until_it_is_resampled():
    cosine, sine = 10 * np.cos(0.5), 10 * np.sin(0.5)
    row, column = np.indices((40, 50)) + 0.5
    east = cosine * column + sine * row
    tiff(east, Affine(cosine, sine, 500_000, sine, -cosine, 6_000_000))
    with pytest.raises(rd.ModelError, match=r"rotated.*crs="):
        rd.read_raster("map.tif")
    raster = rd.read_raster("map.tif", crs=32633)
    grid = raster.grid
    assert np.nanmax(np.abs(raster.values - (grid.coords[0] - 500_000))) < 10 / np.sqrt(2)
    assert_allclose(grid.mask.sum() * grid.cell_volume, 400 * 500, rtol=0.01)


def test_degrees_warn_and_name_a_projection_in_which_areas_are_true():
    tiff(np.ones((100, 100)), Affine(0.01, 0, 14.5, 0, -0.01, 60.5), "EPSG:4326")
    with pytest.warns(rd.GridWarning, match="56 km along x and 111 km along y.*EPSG:32633"):
        assert rd.read_raster("map.tif").grid.origin == (14.5, 59.5)
    grid = rd.read_raster("map.tif", crs="EPSG:32633").grid
    assert_allclose(grid.mask.sum() * grid.cell_volume, 111.2e3**2 / 2, rtol=0.02)
    with pytest.raises(rd.ModelError, match="crs must name a projection"):
        rd.read_raster("map.tif", crs="metres")


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (ASCII, "utf-8"),
        (ASCII.upper().replace("\n", "\r\n"), "utf-8-sig"),
        ("\n" + ASCII.replace(" ", "\t").replace("\n", "\t\n\n"), "utf-16"),
        (ASCII.replace("corner 100", "center 105").replace("corner 200", "center 205"), "utf-8"),
        (f"{HEADER}10 20\n-9999.0 40\n50 6e1", "utf-8"),
        (ASCII.replace("-9999", "NaN"), "utf-8"),
        (ASCII.replace("20 -9999", "20 -nan"), "utf-8"),
        (ASCII.replace("NODATA_value -9999\n", ""), "utf-8"),
        (ASCII.replace("20 -9999", "20 -3.40282e38").replace("-9999", "-3.4028235e38"), "utf-8"),
    ],
)
def test_an_ascii_grid_as_it_may_be_saved(content, encoding):
    assert_map(rd.read_raster(text(content, "map.txt", encoding)), WITH_GAP, (100, 200), (10, 10))


def test_an_ascii_grid_keeps_every_digit_and_its_projection():
    text(ASCII.replace("\n10 ", "\n0.123456789012 ").replace("200", "50"))
    assert rd.read_raster("map.asc").values[0, 1] == 0.123456789012
    with pytest.raises(rd.ModelError, match=r"\.prj"):
        rd.read_raster("map.asc", crs=32633)
    text(rasterio.CRS.from_epsg(4326).to_wkt(), "map.prj")
    with pytest.warns(rd.GridWarning, match="degrees"):
        rd.read_raster("map.asc")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("50", "n.d.", "Line 8 .* 'n.d.' for a number"),
        ("50", "1,200", "Line 8 .* decimal points"),
        (" 60", "", "5 values, for 2 rows of 3. Line 8 has 2"),
        (" 60", " 60 70", "7 values"),
        (" -9999\n40", "\n-9999 40", "Line 7 has 2"),
        ("cellsize 10\n", "", "It needs ncols"),
        ("cellsize 10", "cellsize 0", "positive number"),
        ("ncols 3", "t,N", "not a PNG"),
        ("10 20 -9999\n40 50 60", "-9999 " * 6, "no data in any cell"),
    ],
)
def test_a_faulty_ascii_grid_is_refused(old, new, words):
    with pytest.raises(rd.ModelError, match=words):
        rd.read_raster(text(ASCII.replace(old, new)))


def test_missing_and_damaged_files_and_packages(tmp_path, monkeypatch):
    noise = np.random.default_rng(0).integers(0, 255, (64, 64), np.uint8)
    for name in (picture(noise), picture(noise, "map.jpg"), tiff(noise)):
        (tmp_path / "cut").write_bytes((tmp_path / name).read_bytes()[:900])
        with pytest.raises(rd.ModelError, match=r"damaged|cannot be read"):
            rd.read_raster("cut")
    for path in ("absent.tif", "."):
        with pytest.raises(rd.ModelError, match="Check the path"):
            rd.read_raster(path)
    with pytest.raises(rd.ModelError, match="spacing must be positive"):
        rd.read_raster("map.png", spacing=0)
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(rd.Error, match=r"rdcore\[maps\]"):
        rd.read_raster("map.tif")


def test_a_map_is_solved_and_drawn_at_its_own_coordinates():
    raster = rd.read_raster(tiff(ROWS, nodata=30), boundary={"x": "periodic"})
    model = rd.Model("u' = K - u", dict(K=raster.values))
    sol = rd.solve(model, {"u": raster.values}, 1, grid=raster.grid)
    figure = sol.plot(times=1, cmap="gray", vmin=0, vmax=255)
    figure.canvas.draw()
    drawn = np.asarray(figure.canvas.buffer_rgba())[::-1]
    for place, grey in [((500_015, 6_000_030), 10), ((500_075, 6_000_010), 60)]:
        across, up = figure.axes[0].transData.transform(place).astype(int)
        assert abs(int(drawn[up, across, 0]) - grey) <= 1
    labels = figure.axes[0].get_yticklabels()
    assert all(float(label.get_text()) == label.get_position()[1] for label in labels)
    assert raster.grid.boundary == {"x": "periodic"}
    plt.close(figure)


@pytest.mark.parametrize("image", [ROWS, np.dstack([ROWS] * 3), np.ones((5, 7))])
def test_an_image_of_the_wrong_shape_as_a_mask_names_read_raster(image):
    with pytest.raises(rd.ModelError, match="read_raster"):
        rd.Grid((3, 2), (3, 2), mask=image > 0)
