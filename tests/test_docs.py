"""The examples in the README and the docs run, and the API page names everything public."""

import dataclasses
import doctest
import inspect
import re
import shutil

import numpy as np
import pytest
import xarray as xr

import nlxr
from nlxr.accessor import Accessor
from nlxr.filtering.options import Options
from nlxr.jobs.job import JobReport
from nlxr.methods import METHODS, method_class
from nlxr.products.api import NAMES
from tests import ROOT
from tests.pairs import Pair

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
SIDE = 160
# Their examples need files of their own, and are run by the tests in tests/io and by `make docs`.
RUN_ELSEWHERE = {"sentinel1.md", "stac.md", "tutorials"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Simulated scenes under the names that the examples use."""
    folder = tmp_path_factory.mktemp("examples")
    nlxr.write(nlxr.simulate(SIDE, looks=4), folder / "scene.tif")
    for name, image in nlxr.simulate(SIDE, modality="dualpol", looks=4).items():
        nlxr.write(image, folder / f"a_{name}.tif")
    nlxr.write(nlxr.simulate(SIDE, modality="polsar", looks=4), folder / "C3", format="polsarpro")
    pair = nlxr.simulate(SIDE, modality="insar", slc=True)
    for name, image in zip(("first", "second"), pair.values(), strict=True):
        nlxr.write(image.rename("VV"), folder / f"{name}.tif")
    Pair.simulated(side=64).write(folder)
    return folder


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if EXAMPLE.search(page.read_text("utf-8"))
        and not {page.name, page.parent.name} & RUN_ELSEWHERE
    ],
    ids=lambda p: p.name,
)
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    # The README stands alone. The other pages take the usual imports and a scene for granted.
    scope = {}
    if page.name != "README.md":
        ds = nlxr.open("scene.tif")
        scope = {"nlxr": nlxr, "np": np, "xr": xr, "ds": ds, "other": ds, "power": ds.VV}
    text = page.read_text("utf-8")
    for example in EXAMPLE.finditer(text):
        assert "://" not in example[1], "Examples are run, so they must not reach a network."
        lines_before = "\n" * text.count("\n", 0, example.start(1))
        exec(compile(lines_before + example[1], page, "exec"), scope)


def public(obj):
    return [name for name in dir(obj) if not name.startswith("_")]


DOCUMENTED = {
    "nlxr": nlxr,
    "nlsar": Accessor,
    **{name: getattr(Accessor, name) for name in public(Accessor)},
    **{name: f for name in public(nlxr) if inspect.isfunction(f := getattr(nlxr, name))},
}
del DOCUMENTED["calibrate"]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_has_an_example_that_runs(name, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    text = inspect.getdoc(DOCUMENTED[name])
    example = doctest.DocTestParser().get_doctest(text, {"nlxr": nlxr}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed


def test_the_api_page_names_everything_public():
    callables = [getattr(nlxr, name) for name in public(nlxr)]
    callables += [getattr(owner, n) for owner in (Accessor, nlxr.NoiseModel) for n in public(owner)]
    names = {*dir(nlxr), *public(Accessor), *public(nlxr.NoiseModel), *Options.names(), *METHODS}
    names |= {field.name for field in dataclasses.fields(JobReport)}
    names |= {name for method in METHODS for name in method_class(method).model_fields}
    for function in filter(inspect.isfunction, callables):
        parameters = inspect.signature(function).parameters.values()
        names |= {p.name for p in parameters if p.kind == p.KEYWORD_ONLY}
    code = re.findall(r"`([^`]+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert names - set(re.findall(r"\w+", " ".join(code))) == set()


def test_the_products_page_names_every_product():
    text = (ROOT / "docs" / "products.md").read_text("utf-8")
    assert [name for name in NAMES if f"`{name}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
