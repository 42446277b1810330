import pytest


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """Drawing would take most of these tests' time. Those in of_reports draw."""
    monkeypatch.setattr("reports.study_report._drawings", lambda _: [])
    monkeypatch.setattr("reports.run_report._figures", lambda *_: [])
