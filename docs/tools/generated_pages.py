"""A Sphinx extension that fills in the pages that are made from the code and other files.

Such a page holds a comment like `<!-- generated: commands -->`.
"""

import inspect
import re
from pathlib import Path

import typer

import nlxr
from nlxr.cli.app import app as command_line

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE_FOLDERS = ("pipelines", "cluster")
_LANGUAGES = {".toml": "toml", ".yaml": "yaml", ".service": "ini", ".timer": "ini", ".sh": "sh"}
_LINK = re.compile(r"\]\((\.\./[^)#]+)\)")


def commands():
    group = typer.main.get_command(command_line)
    root = group.make_context("nlxr", [], resilient_parsing=True)
    for name in group.list_commands(root):
        command = group.get_command(root, name)
        if not command.hidden:
            yield from _command(
                command, command.make_context(name, [], root, resilient_parsing=True)
            )


def _command(command, context):
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f"## {context.command_path}\n\n{inspect.cleandoc(command.help)}\n"
    yield f"```text\n{usage}\n```\n"
    tables = {"Arguments and options": []}
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            heading = getattr(parameter, "rich_help_panel", None) or "Arguments and options"
            if parameter.param_type_name == "argument":
                record = parameter.metavar, record[1]
            flag, meaning = (text.replace("|", r"\|") for text in record)
            meaning = re.sub(r"([<*_])", r"\\\1", meaning.removesuffix("[required]"))
            tables.setdefault(heading, []).append(f"| `{flag}` | {meaning} |")
    for heading, rows in tables.items():
        if rows:
            yield "\n".join([f"| {heading} | |", "|---|---|", *rows, ""])


def python():
    public = {name: getattr(nlxr, name) for name in dir(nlxr) if not name.startswith("_")}
    del public["calibrate"]
    yield "## Functions"
    for name in filter(lambda name: inspect.isfunction(public[name]), public):
        yield _autodoc(f"autofunction:: nlxr.{name}")
    yield "## The accessor\n\n`ds.nlsar.denoise`, `estimate_noise` and `changes` are the above."
    yield _autodoc(
        "autoclass:: nlxr.accessor.Accessor()",
        ":members:",
        ":exclude-members: denoise, estimate_noise, calibrate, changes",
    )
    yield "## Classes"
    for name in filter(lambda name: inspect.isclass(public[name]), public):
        yield _autodoc(f"autoclass:: nlxr.{name}()", ":members:", ":undoc-members:")
    for name in filter(lambda name: inspect.ismodule(public[name]), public):
        yield f"## nlxr.{name}"
        # nlxr.open stands above, under that name.
        yield _autodoc(f"automodule:: nlxr.{name}", ":members:", ":exclude-members: open_scene")


def _autodoc(directive, *options):
    return "\n".join(["```{eval-rst}", f".. {directive}", *(f"   {o}" for o in options), "```\n"])


def files():
    for folder in EXAMPLE_FOLDERS:
        yield f"({_label(ROOT / folder)})=\n## {folder}/\n"
        labelled = {ROOT / folder}
        for path in sorted((ROOT / folder).rglob("*"), key=lambda p: (p.parent, p.name)):
            if path.is_file() and "__pycache__" not in path.parts:
                if path.parent not in labelled:
                    labelled.add(path.parent)
                    yield f"({_label(path.parent)})="
                yield f"({_label(path)})=\n### {path.relative_to(ROOT).as_posix()}\n"
                yield f"```{_LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}```\n"


def _label(path):
    return "file-" + re.sub(r"\W+", "-", path.relative_to(ROOT).as_posix()).lower()


def changelog():
    _, text = (ROOT / "CHANGELOG.md").read_text("utf-8").split("\n", 1)
    yield text.replace("](docs/", "](../")


def _fill(app, name, source):
    def linked(match):
        """A link to an example file leads to its copy in the site."""
        path = (Path(app.srcdir, name).parent / match[1]).resolve()
        shown = path.exists() and any(path.is_relative_to(ROOT / f) for f in EXAMPLE_FOLDERS)
        return f"](#{_label(path)})" if shown else match[0]

    text = _LINK.sub(linked, source[0])
    for page in (commands, python, files, changelog):
        if (mark := f"<!-- generated: {page.__name__} -->") in text:
            text = text.replace(mark, "\n".join(page()))
    source[0] = text


def setup(app):
    app.connect("source-read", _fill)
