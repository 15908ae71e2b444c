"""The report on `examples/transshipment.py` in Chromium, on a desktop and on a phone."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import matplotlib
import transshipment
from PIL import Image
from style import PALE

import pyomo_sd as sd

DESKTOP, PHONE, MARGIN, HEIGHT = 1040, 390, 24, 940
_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --hide-scrollbars"
)


def draw() -> Image.Image:
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        raise SystemExit("The picture of the report needs chromium on the PATH.")
    frames = "".join(
        f'<iframe src="report.html" width="{width}" height="{HEIGHT}" style="border: 0"></iframe>'
        for width in (DESKTOP, PHONE)
    )
    look = f"margin: 0; display: flex; gap: {MARGIN}px; background: {PALE}"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium then has no sandbox
    matplotlib.rcdefaults()  # the report as users get it
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sd.solve(transshipment.scenario_creator(), gap=5e-3, seed=1).report(folder / "report.html")
        (folder / "both.html").write_text(f'<body style="{look}">{frames}</body>')
        size = DESKTOP + MARGIN + PHONE, HEIGHT
        command = [browser, *_FLAGS.split(), *["--no-sandbox"] * is_root]
        command += [f"--user-data-dir={folder / 'profile'}", f"--screenshot={folder / 'both.png'}"]
        command += [f"--window-size={size[0]},{size[1] + 200}", (folder / "both.html").as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
        with Image.open(folder / "both.png") as shot:
            return shot.convert("RGB").crop((0, 0, *size))
