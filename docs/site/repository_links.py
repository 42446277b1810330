"""A Sphinx extension that lets the pages link to the changelog where it lies in the repository."""

from sphinx.application import Sphinx


def _point_to_the_page(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../CHANGELOG.md", "](changes.md")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _point_to_the_page)
    return {"parallel_read_safe": True}
