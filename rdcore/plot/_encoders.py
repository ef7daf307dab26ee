"""Pictures to GIF and MP4 files, holding one picture at a time."""

from __future__ import annotations

import contextlib
import importlib
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rdcore.errors import Error

Pictures = Iterator[NDArray[np.uint8]]  # each of shape (height, width, 3)


def write_gif(pictures: Pictures, path: Path, fps: float) -> None:
    # Pillow's `save_all`, and so Matplotlib's writer, keeps every picture until the end.
    from PIL import GifImagePlugin, Image

    with path.open("wb") as file:
        for count, picture in enumerate(pictures):
            image = Image.fromarray(picture).quantize()
            if count == 0:
                file.writelines(GifImagePlugin.getheader(image, info={"loop": 0})[0])
            # A GIF counts in hundredths of a second. Rounding the clock keeps the mean rate.
            ticks = round(100 * (count + 1) / fps) - round(100 * count / fps)
            blocks = GifImagePlugin.getdata(image, duration=10 * ticks, include_color_table=True)
            file.writelines(blocks)
            blocks.clear()  # they belong to a class, which only the cycle collector frees
        file.write(b";")


def find_ffmpeg() -> str | None:
    """Matplotlib's choice, by default the one on the PATH, or else imageio-ffmpeg's."""
    import matplotlib

    if found := shutil.which(str(matplotlib.rcParams["animation.ffmpeg_path"])):
        return found
    try:
        return shutil.which(str(importlib.import_module("imageio_ffmpeg").get_ffmpeg_exe()))
    except (ImportError, RuntimeError):
        return None


def write_mp4(pictures: Pictures, path: Path, fps: float, ffmpeg: str) -> None:
    first = next(pictures)
    height, width, _ = first.shape
    # Browsers and slide programs play only yuv420p, which needs even sides.
    options = (
        f"-loglevel error -f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps:.6f} -i pipe:0 "
        "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -movflags +faststart"
    )
    # A file for the messages, since a full pipe would stall ffmpeg while it is being fed.
    with tempfile.TemporaryFile() as log:
        command = [ffmpeg, *options.split(), str(path.absolute())]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        assert process.stdin is not None
        is_fed = False
        try:
            with contextlib.suppress(BrokenPipeError), process.stdin:
                for picture in itertools.chain([first], pictures):
                    process.stdin.write(picture.tobytes())
                is_fed = True
            process.wait()
        finally:
            process.kill()
            process.wait()
        if process.returncode or not is_fed:
            log.seek(0)
            said = log.read().decode(errors="replace").strip()[-500:]
            raise Error(
                f"{ffmpeg} failed with status {process.returncode}: {said}\n"
                "A path that ends in .gif needs no ffmpeg."
            )
