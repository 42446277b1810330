import pytest


@pytest.fixture
def open_page(browser):
    """Pages that must log no error and ask the network for nothing."""
    problems, context = [], browser.new_context(viewport={"width": 1500, "height": 900})

    def open_file(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("dialog", problems.append)
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or problems.append(request.url),
        )
        page.goto(path.as_uri())
        if path.name == "viewer.html":
            page.wait_for_selector("#map[data-frame]")
        return page

    yield open_file
    context.close()
    assert problems == []


@pytest.fixture
def without_figures(monkeypatch):
    """Drawing would take most of a test's time."""
    monkeypatch.setattr("reports.run_report.DRAWINGS", {})
