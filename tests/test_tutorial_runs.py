"""`make docs` fails on a tutorial that does not work."""

import runpy

import pytest

from nlxr import NlxrWarning
from tests import ROOT

RUNS = runpy.run_path(ROOT / "docs/tools/tutorial_runs.py")
DRAW = "```sh\ntouch a.png\n```\n"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")

    def follow(text):
        (tmp_path / "page.md").write_text(text)
        return RUNS["follow"](tmp_path / "page.md", tmp_path)

    return follow


def test_steps_share_a_folder_and_python_names(follow):
    steps = follow(
        "```toml\n# a.toml\n```\n```sh\ncat a.toml\n```\n```console\n$ false\n```\n"
        f"```python\nx = 2\n```\n```python\nprint(x)\n```\n{DRAW}"
    )
    assert [step["printed"] for step in steps] == ["", "# a.toml", "", "2", ""]
    assert [step["pictures"] for step in steps] == [[], [], [], [], ["a.png"]]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (f"```sh\nfalse\ntrue\n```\n{DRAW}", RUNS["Failure"]),
        (f"```sh\necho Warning: assumed >&2\n```\n{DRAW}", RUNS["Failure"]),
        (
            f"```python\nimport warnings, nlxr\nwarnings.warn('', nlxr.NlxrWarning)\n```\n{DRAW}",
            NlxrWarning,
        ),
        ("```sh\ntrue\n```\n", RUNS["Failure"]),
    ],
)
@pytest.mark.filterwarnings("default::nlxr.errors.NlxrWarning")
def test_an_error_a_warning_or_no_picture_fails(follow, text, error):
    with pytest.raises(error):
        follow(text)
