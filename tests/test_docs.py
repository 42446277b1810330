"""The manual is checked against the code, and its commands are run."""

import re
import shlex
from pathlib import Path

import pytest

from tracker import Params, Tracks, limits

CHECKOUT = Path(__file__).resolve().parent.parent
README, TUTORIAL = CHECKOUT / "README.md", CHECKOUT / "docs" / "tutorial.md"
PAGES = [README, CHECKOUT / "CHANGELOG.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def text_of(name):
    return (CHECKOUT / "docs" / name).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands_in(code):
    lines = list(filter(None, (shlex.split(line, comments=True) for line in code.splitlines())))
    assert all(words[:2] == ["python", "-m"] for words in lines)
    return [words[2:] for words in lines]


def commands_of(page):
    assert {language for language, _ in blocks(page)} == {"sh"}
    return [words for _, code in blocks(page) for words in commands_in(code)]


def test_the_tutorial_runs_without_a_warning(command, tmp_path):
    printed = "".join(command(*words) for words in commands_of(TUTORIAL))
    assert "Warning" not in printed
    page = TUTORIAL.read_text(encoding="utf-8")
    for name in re.findall(r"`((?:run|study|tuned)/[\w/]+\.\w+)`", page + README.read_text(encoding="utf-8")):
        assert (tmp_path / name).is_file() or name.endswith("flags.csv"), name  # the reader saves those
    for line in "".join(re.findall(r"^```text\n(.*?)^```", page, re.MULTILINE | re.DOTALL)).splitlines():
        assert without_numbers(line) in without_numbers(printed)


def without_numbers(text):
    return re.sub(r"\d[\d,.]*(e[-+]\d+)?", "0", text)


def test_the_readme_s_example_is_how_the_tutorial_begins():
    """So it is run with the tutorial. A look at one frame changes nothing for the commands after it."""
    example = commands_of(README)
    assert example == [words for words in commands_of(TUTORIAL) if words[:2] != ["tracker", "detect"]][: len(example)]


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p) and p not in (README, TUTORIAL)], ids=lambda p: p.name)
def test_the_examples_run(page, command, tmp_path):
    from search_spaces import load_space

    for language, code in blocks(page):
        if language == "python":
            exec(code, {})
        elif language == "toml":
            (tmp_path / "example.toml").write_text(code, encoding="utf-8")
            (load_space if page.name == "tuning.md" else Params.load)(tmp_path / "example.toml")
        else:
            for words in commands_in(code):
                command(*words)
    assert any(tmp_path.iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_parameter_is_listed_with_its_default():
    page = text_of("parameters.md")
    assert set(re.findall(r"`([a-z]+\.[a-z_]+)`", page)) == set(Params.names())
    listed = dict(re.findall(r"^\| `(.+?)` \| (.+?) \|", page, re.MULTILINE))
    assert Params().updated({name: None if value == "unset" else value for name, value in listed.items()}) == Params()
    assert {name for name, value in Params().flat().items() if value is not None} <= listed.keys()


def test_the_table_of_symbols_gives_the_defaults():
    listed = re.findall(r"^\| .+? \| `([a-z]+\.[a-z_]+)` \| ([\d.]+)", text_of("method.md"), re.MULTILINE)
    assert {name for name in Params.names() if name.startswith(("tracking.", "principal."))} <= dict(listed).keys()
    assert Params().updated(dict(listed)) == Params()


def test_each_equation_of_the_paper_has_one_function():
    sources = "".join(path.read_text(encoding="utf-8") for path in (CHECKOUT / "tracker").rglob("*.py"))
    assert sorted(map(int, re.findall(r':\n +"""Equation (\d+) of the paper: ', sources))) == list(range(1, 12))


def test_every_limit_is_listed():
    listed = re.findall(r"^\| .+? \| ([\d,]+) \|", text_of("inputs.md").partition("## Limits")[2], re.MULTILINE)
    assert sorted(listed) == sorted(f"{value:,.0f}" for name, value in vars(limits).items() if name.startswith("MAX_"))


def test_every_output_column_is_listed(image_run):
    tracks = Tracks.load(image_run)
    assert {*tracks.table, *tracks.points, *tracks.pointing} <= set(re.findall(r"`(\w+)`", text_of("outputs.md")))
