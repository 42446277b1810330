"""The built distributions. .ci/packaging installs them for real, which needs the network."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
PACKAGES = ("tracker", "search_spaces", "studies", "reports")


def test_a_wheel_built_from_the_sdist_is_complete_and_runs_elsewhere(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, CHECKOUT], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
        wheel.extractall(tmp_path / "site packages")
    sources = [path for package in PACKAGES for path in (CHECKOUT / package).rglob("*")]
    assert packed == {
        p.relative_to(CHECKOUT).as_posix() for p in sources if p.is_file() and "__pycache__" not in p.parts
    }
    assert {f"{package}/py.typed" for package in PACKAGES} <= packed

    script = "import search_spaces, tracker; print(tracker.__file__, len(search_spaces.load_space('joint').axes))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site packages")}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, encoding="utf-8")
    assert printed.strip() == f"{tmp_path / 'site packages/tracker/__init__.py'} 17"
