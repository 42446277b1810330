"""How to tell a study folder, without the half second that importing its database takes."""

from pathlib import Path

RECORD, DATABASE = "study.json", "study.db"


def is_study_folder(folder: Path) -> bool:
    return (folder / RECORD).is_file() or (folder / DATABASE).is_file()
