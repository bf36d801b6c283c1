import base64
import hashlib
import io
import os
import re
import time
from html.parser import HTMLParser
from importlib.resources import files
from pathlib import Path

import numba
import numpy as np
import pytest
from PIL import Image

import nlxr
from nlxr import metrics
from nlxr.cli.compare import DEFAULT_METHODS, _methods
from nlxr.filtering.blocks import GroupFilter
from nlxr.methods import METHODS
from nlxr.methods.boxcar import Boxcar
from tests.jobs.support import command

NOISE = ["--looks=4", "--correlation=0"]
TWO = ["-m", "boxcar", "-m", "boxcar:size=3", *NOISE]
SLIDER = files("nlxr.comparison").joinpath("slider.js").read_text("utf-8")


class Page(HTMLParser):
    def __init__(self, name="nlxr-compare.html"):
        super().__init__()
        self.tags, self.texts, self.pictures, self.rows, self.bold = set(), [], {}, [], []
        self.marks, self.scripts, self.elements, self._inside = [], [], [], None
        self.feed(Path(name).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        attrs, self._inside = dict(attrs), tag
        self.elements.append((tag, attrs))
        assert not any(name.startswith("on") or name == "href" for name in attrs)
        if "src" in attrs:
            kind, _, data = attrs["src"].partition(",")
            assert kind == "data:image/png;base64"
            image = Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB")
            self.pictures[attrs["alt"]] = np.asarray(image).astype(int)
        if tag == "b":
            shares = re.findall(r"(\w+):([\d.]+)%", attrs["style"])
            self.marks.append((attrs["class"], {side: float(at) for side, at in shares}))
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_data(self, text):
        self.texts.append(text)
        if self._inside == "script" and text.strip():
            self.scripts.append(text)
        if self._inside in ("th", "span", "strong") and "details" not in self.tags:
            self.rows[-1][-1] = text
        if self._inside == "strong":
            self.bold.append((self.rows[-1][0], self.rows[0][len(self.rows[-1]) - 1]))

    def figure(self, method, column):
        (row,) = (row for row in self.rows if row[0] == method)
        return float(row[self.rows[0].index(column)])


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = nlxr.simulate((96, 128), looks=4).compute()
    nlxr.write(ds, "in.tif")
    return ds


def test_the_figures_are_those_of_denoise_in_that_window(scene):
    truth = nlxr.simulate((96, 128), speckle=False).compute()
    np.save("truth.npy", np.sqrt(truth.VV.values))
    reference = ["--reference=truth.npy", "--reference-domain=amplitude"]
    ended = command("compare", "in.tif", *TWO, "--window=10:80,30:", *reference).ok()
    page, region = Page(), {"y": slice(10, 80), "x": slice(30, None)}
    filtered = scene.nlsar.denoise(method="boxcar", size=3, looks=4)
    expected = {
        "Ratio mean": metrics.ratio_mean(filtered, scene, region=region),
        "Ratio variance": metrics.ratio_variance(filtered, scene, region=region),
        "Gain (dB)": metrics.despeckling_gain(filtered, scene, truth, region=region),
        "SSIM": metrics.ssim(filtered, truth, region=region),
    }
    for column, value in expected.items():
        rounding = 0.0051 if "dB" in column else 0.00051
        assert page.figure("boxcar:size=3", column) == pytest.approx(float(value), abs=rounding)
    best = max(["boxcar", "boxcar:size=3"], key=lambda name: page.figure(name, "PSNR (dB)"))
    assert [name for name, column in page.bold if column == "PSNR (dB)"] == [best]
    assert page.pictures["VV, Reference"].shape == (70, 98, 3)
    assert page.rows[-1] in [line.split() for line in ended.out.splitlines()]
    assert not ended.err


def test_a_quad_pol_reference_is_put_in_the_basis_of_the_input():
    slc = nlxr.simulate(40, modality="polsar", slc=True).compute()
    nlxr.write(slc, "slc.nc")
    nlxr.write(slc.nlsar.denoise(method="boxcar").nlsar.to_t3(), "t3.nc")
    command("compare", "slc.nc", "--reference=t3.nc", "-m", "boxcar").ok()
    assert Page().figure("boxcar", "PSNR (dB)") > 100
    assert (
        "does not match"
        in command(
            "compare", "slc.nc", "x.html", "--variables=HH", "--reference=t3.nc", *TWO
        ).error()
    )


def test_looks_and_target_are_found_and_pictures_share_a_scale():
    truth = np.ones((64, 96))
    truth[:, :64] += 9 * (np.arange(64) // 8 % 2)
    truth[:32, 64:], truth[16, 80] = 100, 1e6
    np.save("stripes.npy", nlxr.simulate(truth=truth, looks=4))
    command("compare", "stripes.npy", *TWO, "-m", "boxcar:size=1", "--domain=intensity").ok()
    page = Page()
    flat, target = (dict(page.marks)[kind] for kind in ("flat", "target"))
    assert (flat["top"], flat["left"]) == (50, 66.67)
    assert (target["top"], target["left"]) == (1.56, 67.71)
    assert page.figure("Input", "Looks") == pytest.approx(4, rel=0.15)
    assert page.figure("boxcar", "SCR (dB)") < page.figure("Input", "SCR (dB)") - 20
    pictures = {
        name.rpartition(", ")[2]: image
        for name, image in page.pictures.items()
        if "ratio" not in name
    }
    np.testing.assert_array_equal(pictures["boxcar:size=1"], pictures["Input"])
    greys = [pictures[name][40:, 70:].mean() for name in ("boxcar", "boxcar:size=3")]
    assert greys[0] == pytest.approx(greys[1], abs=2)


def test_texture_gets_no_looks_and_speckle_is_no_target():
    truth = 1.0 + 9 * (np.indices((64, 64))[0] // 4 % 2)
    np.save("stripes.npy", nlxr.simulate(truth=truth, looks=4))
    command("compare", "stripes.npy", *TWO, "--domain=intensity").ok()
    assert Page().rows[0] == ["Method", "Ratio mean", "Ratio variance", "ESI", "CPU time (s)"]


def test_the_default_window_holds_data(scene, monkeypatch):
    monkeypatch.setattr("nlxr.plotting.framing.WHOLE", 40)
    monkeypatch.setattr("nlxr.plotting.framing.WINDOW", 32)
    nlxr.write(scene.where((scene.x > scene.x[90]) & (scene.y > scene.y[36])), "corner.tif")
    printed = command("compare", "corner.tif", *TWO).ok().out
    top, bottom, left, right = map(int, re.search(r"(\d+):(\d+),(\d+):(\d+)", printed).groups())
    assert (bottom - top, right - left) == (32, 32)
    assert (bottom <= 37, left >= 90) == (True, True)
    assert (
        "no valid pixel"
        in command("compare", "corner.tif", "x.html", *TWO, "--window=50:,:").error()
    )


@pytest.mark.parametrize(
    ("modality", "shown"),
    [("dualpol", {"VV", "VH"}), ("polsar", {"Pauli"}), ("insar", {"Power", "Phase", "Coherence"})],
)
def test_a_refusal_is_listed_and_stops_nothing(modality, shown, monkeypatch):
    prepare = Boxcar.prepare

    def fussy(self, *arguments):
        if self.size == 3:
            raise nlxr.NlxrError("It takes <one> channel.")
        return prepare(self, *arguments)

    monkeypatch.setattr(Boxcar, "prepare", fussy)
    nlxr.write(nlxr.simulate(40, modality=modality, slc=True), "slc.nc")
    assert command("compare", "slc.nc", "-m", "boxcar:size=3", "-m", "boxcar", "-q").ok().out == ""
    page = Page()
    assert [row[0] for row in page.rows] == ["Method", "Input", "boxcar"]
    assert page.texts[page.texts.index("boxcar:size=3") + 1] == "It takes <one> channel."
    assert {name.split(",")[0] for name in page.pictures if "Input" in name} == shown
    assert (
        "No method is left" in command("compare", "slc.nc", "x.html", "-m", "boxcar:size=3").error()
    )
    assert sorted(os.listdir()) == ["in.tif", "nlxr-compare.html", "slc.nc"]


def test_compilation_is_not_timed(monkeypatch):
    call, clock, kernel = GroupFilter._filter, [0.0], numba.njit(lambda: 0)

    def compiling(self, block):
        # Only the whole window needs the kernel, so the warm-up misses it.
        if self.joint.halo == 1 and block.planes.shape[1] > 90:
            clock[0] += 2 if kernel.signatures else 50
            kernel()
        return call(self, block)

    monkeypatch.setattr(GroupFilter, "_filter", compiling)
    monkeypatch.setattr(time, "process_time", lambda: clock[0])
    command("compare", "in.tif", *TWO).ok()
    assert Page().figure("boxcar:size=3", "CPU time (s)") == 2


def test_names_stay_text(scene):
    variable, name = "\"><script>alert('VV')<", "<img src=x onerror=f()>&amp;\x1b.nc"
    os.mkdir("private")
    nlxr.write(scene.rename(VV=variable), "plain.zarr")
    os.rename("plain.zarr", f"private/{name}.zarr")
    command("compare", f"private/{name}.zarr", *TWO).ok()
    page = Page()
    assert page.scripts == [SLIDER]
    assert {variable, name.replace("\x1b", "\ufffd") + ".zarr"} <= set(page.texts)
    assert f"{variable}, Input" in page.pictures
    assert "private" not in "".join(page.texts)


@pytest.mark.parametrize(
    ("methods", "chosen"),
    [(TWO, ["boxcar", "boxcar:size=3"]), (TWO[2:], ["Input", "boxcar:size=3"])],
)
def test_the_slider_may_run_and_finds_a_picture_for_each_choice(methods, chosen):
    command("compare", "in.tif", *methods).ok()
    elements = Page().elements

    def values(tag, name, having=None):
        return [a[name] for t, a in elements if t == tag and (having or name) in a]

    digest = base64.b64encode(hashlib.sha256(SLIDER.encode()).digest()).decode()
    (policy,) = values("meta", "content", "http-equiv")
    assert policy.endswith(f"script-src 'sha256-{digest}'")
    assert values("option", "value", "selected") == [*chosen, "VV"]
    offered = {*values("img", "data-method"), *values("section", "data-quantity")}
    assert set(values("option", "value")) == offered


def test_a_page_is_replaced_only_on_request():
    Path("page.html").write_text("mine")
    assert "--overwrite" in command("compare", "in.tif", "page.html", *TWO).error()
    assert Path("page.html").read_text() == "mine"
    command("compare", "in.tif", "page.html", *TWO, "--overwrite", "--title=Fields").ok()
    assert "Fields" in Page("page.html").texts


def test_methods_are_spelled_in_several_ways():
    found = _methods(["Boxcar, nlsar", "boxcar:size=7", "nlsar:preset=fast:patches=3,5"])
    assert list(found) == ["boxcar", "nlsar", "nlsar:preset=fast:patches=3,5"]
    assert found["nlsar:preset=fast:patches=3,5"].method.patches == (3, 5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-m", "boxcr"], "Did you mean 'boxcar'"),
        (["-m", "boxcar:size=4"], "size=4"),
        (["-m", "boxcar:5"], "boxcar:5, the parameter '5'"),
        (["-m", "boxcar,nlsar:preset=fast"], "follow one name"),
        ([*TWO, "--window=200:300,:"], "not a part of the image"),
        ([*TWO, "--view=pauli"], "Pauli"),
        ([*TWO, "--reference-domain=db"], "add --reference"),
        ([*TWO, "--reference=small.npy"], "same grid"),
        (["s3://bucket/page.html", *TWO], "local file"),
    ],
)
def test_refusals_leave_no_page(arguments, cause):
    np.save("small.npy", np.ones((9, 9)))
    assert cause in command("compare", "in.tif", *arguments).error()
    assert sorted(os.listdir()) == ["in.tif", "small.npy"]


def test_a_real_scene_in_db(data):
    (path,) = (data / "s1-grd-db-utm").glob("*.tif")
    command("compare", path, "-m", "boxcar").ok()
    page = Page()
    ds = nlxr.open(path, chunks=None)
    (ratio,) = (10 ** ((ds - ds.nlsar.denoise(method="boxcar")) / 10)).data_vars.values()
    assert page.figure("boxcar", "Ratio mean") == pytest.approx(float(ratio.mean()), abs=0.001)
    assert page.figure("boxcar", "Looks") > 1.5 * page.figure("Input", "Looks")


def test_the_default_methods_and_all_exist():
    assert tuple(_methods(DEFAULT_METHODS)) == DEFAULT_METHODS
    assert list(_methods(["all"])) == [name for name in METHODS if name != "quegan"]
