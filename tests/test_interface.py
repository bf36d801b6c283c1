"""Signatures, `Options`, flags, pipeline keys and help say the same things."""

import inspect
import re
import subprocess
import sys
from typing import get_args

import dask
import numpy as np
import pytest
import typer
import xarray as xr

import nlxr
from nlxr.accessor import Accessor
from nlxr.cli.app import app
from nlxr.filtering.options import Options
from nlxr.methods import METHODS, method_class
from nlxr.methods.base import PresetName
from nlxr.methods.nlsar.presets import PRESETS
from nlxr.pipeline.definition import Input, Noise, Pipeline
from nlxr.products.api import NAMES
from nlxr.products.maps import READING
from tests.jobs.support import command

OPTIONS = {*Options.names(), "preset"}
FOR_NOISE = OPTIONS - {"preset", "method", "temporal", "history", "diagnostics", "noise"}
# For each option, a value that is not its default and that a pipeline file can hold.
VALUES = {
    "preset": "fast",
    "method": "lee",
    "temporal": "time",
    "history": 3,
    "diagnostics": True,
    "looks": 3,
    "noise_floor": 0.002,
    "correlation": [0.1, 0.2],
    "region": {"y": [0, 64]},
    "domain": "db",
    "variables": ["VV"],
    "channels": ["time"],
    "joint": False,
    "dims": ["a", "b"],
    "interferogram": "dphase",
    "mask": "water",
    "nodata": -1,
    "reference_phase": "flat",
}


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p for p in parameters if p.kind == p.KEYWORD_ONLY}


def words(text):
    return set(re.findall(r"\w+", text))


def test_signatures_have_every_option_with_one_type_and_default():
    reference = keywords(nlxr.denoise)
    assert set(reference) == OPTIONS
    for name in Options.names():
        assert reference[name].default == Options.model_fields[name].default
    assert keywords(nlxr.estimate_noise) == {name: reference[name] for name in FOR_NOISE}
    for function in (nlxr.denoise_file, Accessor.denoise, Accessor.plot):
        assert {name: keywords(function).get(name) for name in OPTIONS} == reference
    assert set(keywords(Accessor.span)) == set(READING)


@pytest.mark.parametrize(
    "function",
    [
        *(getattr(nlxr, name) for name in ("denoise_file", "open", "write", "simulate")),
        *(method for name, method in vars(Accessor).items() if not name.startswith("_")),
    ],
    ids=lambda function: function.__name__,
)
def test_docstrings_describe_every_keyword(function):
    entries = re.findall(r"^([\w*, \n]+?)(?: : .*)?\n    ", inspect.getdoc(function), re.MULTILINE)
    assert set(keywords(function)) - words(" ".join(entries)) == set()


def test_every_option_has_a_flag():
    commands = typer.main.get_command(app).commands
    for name, options in (("denoise", OPTIONS), ("noise", FOR_NOISE), ("calibrate", FOR_NOISE)):
        flags = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert {f"--{option.replace('_', '-')}" for option in options} - flags == set()


def test_what_open_takes_is_a_keyword_of_jobs_a_flag_and_a_pipeline_key():
    opening = set(keywords(nlxr.open)) - {"chunks"}
    assert opening <= set(keywords(nlxr.denoise_file)) & set(Input.model_fields)
    wanted = {f"--{name.replace('_', '-').removesuffix('s')}" for name in opening}
    commands = typer.main.get_command(app).commands
    for name in ("denoise", "noise", "quicklook", "compare", "convert"):
        assert wanted <= {flag for parameter in commands[name].params for flag in parameter.opts}


@pytest.mark.parametrize("name", sorted(OPTIONS - {"noise"}))
def test_an_option_means_the_same_as_a_keyword_and_in_a_pipeline(name, tmp_path, monkeypatch):
    value = VALUES[name]
    wanted = Options.parse({name: value}).model_dump()
    assert wanted != Options.parse({}).model_dump()

    text = repr(value).replace(":", " =").replace("True", "true").replace("False", "false")
    table = "noise" if name in Noise.model_fields else "filter"
    path = tmp_path / "pipeline.toml"
    path.write_text(f"input.patterns = 'a'\noutput.path = 'b.tif'\n{table}.{name} = {text}\n")
    assert Pipeline.load(path).options().model_dump() == wanted

    class Parsed(Exception):
        pass

    def parse_and_stop(keywords, parse=Options.parse):
        raise Parsed(parse(keywords).model_dump())

    monkeypatch.setattr(Options, "parse", parse_and_stop)
    image = xr.DataArray(np.ones((8, 8)))
    calls = [(nlxr.denoise, image), (nlxr.denoise_file, image, tmp_path / "out.tif")]
    calls += [(nlxr.estimate_noise, image)] * (name in FOR_NOISE)
    for function, *arguments in calls:
        with pytest.raises(Parsed) as stopped:
            function(*arguments, **{name: value})
        assert stopped.value.args == (wanted,)


def test_none_is_the_default_and_names_take_any_case():
    ds = nlxr.simulate(64, looks=4).compute()
    wanted = ds.nlsar.denoise(method="boxcar", size=3, domain="intensity", looks=4)
    given = {"method": "BoxCar", "size": 3, "domain": "Intensity", "looks": 4}
    assert ds.nlsar.denoise(**dict.fromkeys(OPTIONS) | given).identical(wanted)
    assert Options.parse(dict.fromkeys(OPTIONS)).model_dump() == Options().model_dump()


@pytest.mark.parametrize("name", ["look", "method", "noise"])
def test_estimating_the_noise_refuses_other_options(name):
    with pytest.raises(nlxr.NlxrError, match=f"has no option '{name}'"):
        nlxr.estimate_noise(np.ones((8, 8)), **{name: "lee"})


@pytest.mark.filterwarnings("error")
def test_calibrate_is_another_name_for_estimate_noise():
    ds = nlxr.simulate(128, looks=4).compute()
    wanted = nlxr.estimate_noise(ds).to_json()
    assert nlxr.calibrate(ds).to_json() == ds.nlsar.calibrate().to_json() == wanted


def test_help_lists_the_presets_methods_and_products():
    assert get_args(PresetName) == tuple(PRESETS)
    everything = {*PRESETS, *METHODS, *NAMES}
    parameters = {name for method in METHODS for name in method_class(method).model_fields}
    for text, wanted in (
        (nlxr.__doc__, everything),
        (command("--help").ok().out, everything),
        (command("denoise", "--help").ok().out, everything),
        (nlxr.denoise.__doc__, {*PRESETS, *METHODS, *parameters}),
        (nlxr.denoise_file.__doc__, set(NAMES)),
        (Accessor.derive.__doc__, set(NAMES)),
    ):
        assert wanted - words(text) == set()


def test_help_has_the_flags_in_groups():
    sections = command("denoise", "--help").ok().out.split("\n\n")
    found = {text.partition(":")[0]: text for text in sections}
    assert "--preset" in found["Filter"]
    assert "--looks" in found["Noise"]
    assert re.findall(r"--\w+", found["Options"]) == ["--help"]


def test_python_runs_the_package_and_its_help_needs_no_heavy_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "nlxr", "denoise", "--help"]
    ended = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert ended.stdout.startswith("Usage: nlxr denoise [OPTIONS] INPUT... OUTPUT\n")
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "xarray" in imported
    assert not imported & {"numba", "rasterio", "zarr", "matplotlib", "distributed"}


def test_type_checkers_see_the_lazy_names():
    block = inspect.getsource(nlxr).partition("if TYPE_CHECKING:")[2].partition("else:")[0]
    seen = {}
    exec(inspect.cleandoc(block), {}, seen)
    assert seen == {name: getattr(nlxr, name) for name in {*dir(nlxr)} - {*nlxr.__all__}}


def test_the_repr_tells_what_was_recognised_and_computes_nothing():
    ds = nlxr.simulate((40, 50), modality="dualpol").expand_dims(time=3)
    ds = ds.assign(incidence_angle=ds.VV)
    bands = ds[["VV", "VH"]].to_dataarray("band").drop_vars("band")
    bands = bands.assign_coords(polarisation=xr.Variable("band", ["VV", "VH"]).chunk())
    computed = []
    with dask.config.set(scheduler=lambda *task, **_: computed.append(task)):
        text = repr(ds.nlsar)
        assert "40 rows" in repr(bands.nlsar)
    assert not computed
    for part in ("40 rows (y) by 50 columns (x)", "VV, VH", "3 slices along time", "denoise"):
        assert part in text
    assert "Left unchanged: incidence_angle" in text


@pytest.mark.parametrize(
    "obj",
    [
        xr.Dataset(),
        xr.DataArray(1.0),
        xr.DataArray([["a"]]),
        xr.DataArray(np.ones((0, 4))),
        xr.Dataset({"VV": (("y", "x"), np.ones((4, 4)))}, attrs={"nlxr_format": 99}),
    ],
)
def test_the_repr_says_why_nothing_was_recognised(obj):
    with pytest.raises(nlxr.NlxrError) as refusal:
        obj.nlsar.denoise()
    assert str(refusal.value) in repr(obj.nlsar)
