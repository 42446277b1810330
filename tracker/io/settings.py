"""Reading the TOML files that users edit: parameters and search spaces."""

import tomllib
from pathlib import Path
from typing import Any

from tracker.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML ({error}). Mend that line.") from None
