"""Time an 8 by 8 pattern atlas, from the typed equations to the picture, in a fresh process.

Run it with: python -m bench.atlas
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

from bench import harness

SCRIPT = Path(__file__).parent.parent / "examples" / "atlas.py"


def main() -> None:
    harness.pin_threads()
    harness.describe_machine(["rdcore", "matplotlib"])
    with tempfile.TemporaryDirectory() as folder:
        runner = {"atlas": lambda: subprocess.run([sys.executable, SCRIPT], cwd=folder, check=True)}
        seconds = harness.race(runner, rounds=3)["atlas"]
    title = "HollingTannerAllee: 64 runs of 100² cells to t = 300, the map and the picture"
    harness.print_table(title, ["Seconds"], [[f"{seconds:.1f}"]])


if __name__ == "__main__":
    main()
