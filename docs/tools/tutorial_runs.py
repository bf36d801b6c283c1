"""Run the tutorials, and as a Sphinx extension show what each step printed and drew.

    python docs/tools/tutorial_runs.py [NAME ...]      # such as first-scene; by default all

A tutorial's `sh` and `python` blocks run in order, in a new folder beside `docs`. A `toml` block
is saved under the name in its first line, a comment. Other blocks are only shown. An error fails
the tutorial, as does a warning from nlxr or the lack of a picture.
"""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
RESULTS = DOCS.parent / "build" / "tutorials"
PAGES = {p.stem: p for p in sorted((DOCS / "tutorials").glob("*.md")) if p.stem != "index"}
STEP = re.compile(r"^```(sh|python|toml)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


class Failure(Exception):
    pass


def _shell(code):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    ended = subprocess.run(
        ["sh", "-ec", code],
        env={**os.environ, "PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if ended.returncode or re.search("^Warning:", ended.stdout, re.MULTILINE):
        raise Failure(f"{code}{ended.stdout}")
    return ended.stdout


def _python(code, scope):
    from nlxr import NlxrWarning

    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("error", NlxrWarning)
        exec(code, scope)
    return printed.getvalue()


def follow(page, results):
    """Take each step in the working folder. Pictures are moved to `results`."""
    steps, scope, text = [], {}, page.read_text("utf-8")
    for step in STEP.finditer(text):
        (language, code), printed = step.groups(), ""
        if language == "sh":
            printed = _shell(code)
        elif language == "python":
            lines_before = "\n" * text.count("\n", 0, step.start(2))
            printed = _python(compile(lines_before + code, page, "exec"), scope)
        else:
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, "utf-8")
        pictures = sorted(path.name for path in Path().glob("*.png"))
        for picture in pictures:
            shutil.move(picture, results / picture)
        printed = printed.replace(os.getcwd() + os.sep, "").rstrip()
        steps.append({"code": code, "printed": printed, "pictures": pictures})
    if not any(step["pictures"] for step in steps):
        raise Failure(f"{page} draws no picture.")
    return steps


def run(name):
    start, results = time.monotonic(), RESULTS / name
    shutil.rmtree(results, ignore_errors=True)
    results.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as clone:
        Path(clone, "docs").symlink_to(DOCS)
        Path(clone, "tutorial").mkdir()
        with contextlib.chdir(Path(clone, "tutorial")):
            steps = follow(PAGES[name], results)
    (results / "steps.json").write_text(json.dumps(steps), "utf-8")
    return f"Ran {name} in {time.monotonic() - start:.0f} s."


def _silence():
    """Programs that a step starts, such as snaphu, would print their logs among ours."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _add_results(app, document, source):
    folder, _, name = document.partition("/")
    record = RESULTS / name / "steps.json"
    if folder != "tutorials" or not record.exists():
        return
    steps = json.loads(record.read_text("utf-8"))

    def with_results(match):
        step = next((step for step in steps if step["code"] == match[2]), None)
        if step is None:
            return match[0]
        steps.remove(step)
        parts = [match[0]]
        if step["printed"]:
            parts.append(f"```{{code-block}} text\n:class: output\n\n{step['printed']}\n```")
        for picture in step["pictures"]:
            path = Path(os.path.relpath(RESULTS / name / picture, DOCS / folder)).as_posix()
            options = f":alt: {picture}, as the step above draws it\n:width: 100%"
            parts.append(f"```{{figure}} {path}\n{options}\n\n`{picture}`\n```")
        return "\n\n".join(parts)

    source[0] = STEP.sub(with_results, source[0])


def setup(app):
    app.connect("source-read", _add_results)


if __name__ == "__main__":
    names = sys.argv[1:] or list(PAGES)
    if unknown := set(names) - set(PAGES):
        sys.exit(f"There is no tutorial {min(unknown)!r}: choose among {', '.join(PAGES)}.")
    print(f"Running {', '.join(names)}.", flush=True)
    with ProcessPoolExecutor(min(len(names), os.cpu_count() or 1), initializer=_silence) as pool:
        for message in pool.map(run, names):
            print(message, flush=True)
