"""Check an interferogram against its amplitudes, and find its looks."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nlxr.errors import NlxrError
from nlxr.filtering.examination import Examined
from nlxr.noise.estimation.estimate import Known, estimate
from nlxr.noise.estimation.interferogram import looks_of, phase_correlation
from nlxr.noise.estimation.sampling import Sample
from nlxr.noise.group import GroupNoise
from nlxr.scene import names
from nlxr.scene.group import Group
from nlxr.scene.interferogram import FROM_FILE, Interferogram
from nlxr.tiling.blocks import read_layers
from nlxr.tiling.windows import Window

_WINDOWS = 6
# An estimate below this is one look, with the error of its measurement.
_SINGLE = 1.4
# Two values that should be equal may differ by this share, if they were stored coarsely.
_ROUNDING = 0.02
# Even without coherence, 900 looks leave this share of the amplitudes in one pixel of 10.
_FAINTEST = 0.05
_FILTERED = {"filt", "filtered", "adf", "goldstein"}


def interferogram_noise(
    seen: Examined, known: Known, sample_of: Callable[[Group], Sample]
) -> tuple[GroupNoise, list[str]]:
    """Its noise, and the doubts that deserve a warning."""
    given = known.correlation
    seen, known = _examined(seen, known, sample_of)
    noise, doubts = estimate(seen.group.name, seen.pixels, seen.group.layout, known)
    if seen.group.interferogram and not seen.group.interferogram.is_whole(noise.looks):
        # The typical coherence is measured on the two powers, which these planes do not hold.
        noise = replace(noise, speckle=replace(noise.speckle, coherence=()))
    # Only the planes are intensity, and the correlation of a lone phase was measured here.
    notes = [note for note in noise.assumptions if seen.group.domain_reason not in note]
    if known.correlation != given:
        notes = [
            note.replace("as given", "as measured") if "speckle is" in note else note
            for note in notes
        ]
    return seen.recorded(replace(noise, assumptions=tuple(notes)), doubts)


def _examined(
    seen: Examined, known: Known, sample_of: Callable[[Group], Sample]
) -> tuple[Examined, Known]:
    """The interferogram as its values show it to be, and its looks unless they were given."""
    group, name, form = seen.group, seen.group.name, seen.group.interferogram
    assert form
    notes, doubts = [], list(_already_filtered(group))
    share = _share_of_magnitude(group, form, seen.pixels)
    single = (
        bool(form.powers) and estimate(name, seen.pixels, group.layout, known)[0].looks < _SINGLE
    )
    if form.sized and (fault := _unlike_a_product(share, form, single)):
        form = replace(form, sized=False)
        group = replace(group, interferogram=form)
        findings = replace(seen.findings, phase_only=True)
        seen = replace(seen, group=group, pixels=sample_of(group), findings=findings)
        notes.append(f"{name}: only its phase is used, as its magnitude {fault}.")
    samples = seen.pixels.planes[2] + 1j * seen.pixels.planes[3]
    if form.weight == "none" and known.correlation is None:
        known = replace(known, correlation=phase_correlation(samples))
    if known.looks is None and known.varying_looks is None:
        if not form.powers:
            known = _with_looks_alone(known, samples if form.sized else None)
            if not form.sized or known.looks != 1:
                doubts.append(
                    f"{name}: without both amplitudes, its looks are taken as "
                    f"{known.looks:g}, and if it has more, the coherence will come out too high; "
                    "give looks=."
                )
        elif _is_whole_magnitude(share) if form.sized else single:
            known = replace(known, looks=1.0, looks_reason="going by the amplitudes")
    return replace(seen, notes=(*seen.notes, *notes), doubts=(*seen.doubts, *doubts)), known


def _with_looks_alone(known: Known, samples: np.ndarray | None) -> Known:
    looks = None if samples is None else looks_of(samples)
    if looks is None:
        return replace(known, looks=1.0, looks_reason="by assumption")
    looks = float(f"{looks:.2g}") if looks >= _SINGLE else 1.0
    return replace(known, looks=looks, looks_reason="going by its magnitude")


def _already_filtered(group: Group) -> Iterator[str]:
    file = str(group.source[group.like].attrs.get(FROM_FILE, ""))
    words = {*names.words(group.name), *names.words(file)}
    by_hyp3 = {"int20", "int40", "int80"} & words and "wrapped" in words
    if words & _FILTERED or by_hyp3 or ".geo.diff_pha" in file:  # The last is LiCSAR's.
        yield (
            f"{group.name} is named like a phase that has been filtered already, whose coherence "
            "comes out too high: give the unfiltered interferogram, or use only the phase."
        )


def _share_of_magnitude(group: Group, form: Interferogram, pixels: Sample) -> np.ndarray:
    """The stored magnitudes over the product of the amplitudes. Refuses what is no phase."""
    filled = np.isfinite(pixels.planes[2]).sum((1, 2))
    windows = []
    for number in np.argsort(-filled, kind="stable")[:_WINDOWS]:
        top, left, rows, columns = pixels.boxes[number]
        spans = slice(top, top + rows), slice(left, left + columns)
        windows.append(Window(group.slices[pixels.dates[number]], *spans))
    layers = [*form.layers, *form.powers]
    read = read_layers(group, layers, windows)
    samples = {
        layer: np.ma.concatenate([arrays[at].ravel() for arrays in read])
        for at, layer in enumerate(layers)
    }
    with np.errstate(all="ignore"):
        stored = np.array(form.stored(samples), np.float64)
        amplitudes = np.sqrt(np.prod(form.stored_powers(samples), axis=0, dtype=np.float64))
        share = np.sqrt(np.square(stored).sum(axis=0)) / amplitudes
    valid = stored[np.isfinite(stored)]
    if form.wrapped and valid.size and np.abs(valid).max() > 2 * np.pi * (1 + _ROUNDING):
        raise NlxrError(
            f"{group.name} runs from {valid.min():.4g} to {valid.max():.4g}, so it is no wrapped "
            "phase in radians: give it the units 'degrees' if those are what it holds, wrap it, "
            "or filter other images with variables=."
        )
    return share[np.isfinite(share) & (share > 0)]


def _is_whole_magnitude(share: np.ndarray) -> bool:
    """Only one look has it, or a perfect coherence."""
    return bool(np.count_nonzero(np.abs(share - 1) < _ROUNDING / 10) > 0.9 * share.size)


def _unlike_a_product(share: np.ndarray, form: Interferogram, single: bool) -> str:
    """Why the magnitude is not that of first x conj(second); empty if it may be."""
    if not share.size:
        return ""
    low, high = np.quantile(share, [0.1, 0.9])
    constant = high - low < 2 * _ROUNDING * high
    if not form.powers:
        return "is constant" if constant else ""
    # Texture can make several looks pass for one, but their share varies more than a calibration.
    scaled = single and high < 1.25 * low and not _is_whole_magnitude(share)
    return "" if _FAINTEST < high < 1 + _ROUNDING and not scaled else "does not fit the amplitudes"
