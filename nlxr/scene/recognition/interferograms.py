"""Decide which layers are an interferogram, and which are the amplitudes that go with it."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.noise.findings import Domain
from nlxr.planes import Layout
from nlxr.scene import names
from nlxr.scene.dimensions import Dims
from nlxr.scene.domains import labelled_domain
from nlxr.scene.group import Group, Scene, Term
from nlxr.scene.interferogram import FROM_FILE, Interferogram
from nlxr.scene.layers import LabelledLayer, band_name
from nlxr.scene.names import Rank
from nlxr.scene.recognition.items import Item, named_items
from nlxr.scene.recognition.reading import Reading

_PHASE = {"phase", "pha", "dphase", "wrapped"}
# These say which phase it is, and leave it that of the interferogram.
_PLAIN = {"diff", "int", "filt", "filtered", "unfiltered", "interferometric", "rad"}
_UNWRAPPED = {"unw", "unwrapped"}
_BY_PRODUCTS = {"cc", "cor", "corr", "coh", "coherence", "phsig", "conncomp", *_UNWRAPPED}
_SECONDARY = {"slv", "slave", "sec", "secondary", "rmli"}
_DOMAINS: dict[Domain, frozenset[str]] = {
    "db": names.DECIBEL,
    "amplitude": names.AMPLITUDE,
    "intensity": names.INTENSITY | {"mli", "rmli"},
}


def _words(name: str) -> set[str]:
    """Without their numbers, so that amp1 is an amplitude."""
    return {re.sub(r"\d+$", "", word) for word in names.words(name)} - {""}


def is_interferogram_name(name: str, complex_samples: bool) -> bool:
    meaning = names.parse(name)
    words = _words(" ".join(meaning.stem))
    if meaning.matrix or words & _UNWRAPPED:
        return False
    if complex_samples:
        return bool(words & names.INTERFEROGRAM) or words in ({"int"}, {"diff"})
    told = words & (_PHASE | names.INTERFEROGRAM)
    plain = words <= told | _PLAIN and not meaning.part
    return bool(told) and (plain or len(told) > 1)


def is_by_product(name: str) -> bool:
    return bool(_words(name) & _BY_PRODUCTS)


def is_secondary(name: str) -> bool:
    return bool(_words(name) & _SECONDARY)


def domain_in_name(name: str) -> Domain | None:
    return next((domain for domain, words in _DOMAINS.items() if words & _words(name)), None)


def _is_candidate(item: Item) -> bool:
    attrs = item.first.attrs
    if item.kind == "matrix" or {"nlxr_diagnostic", "nlxr_domain"} & set(attrs):
        return False
    return FROM_FILE in attrs or is_interferogram_name(item.name, item.kind == "complex")


def _is_backscatter(item: Item) -> bool:
    return item.first.rank > Rank.ANCILLARY and not is_by_product(item.name)


def _apart(
    one: LabelledLayer, dim: Hashable, dataset: xr.Dataset, label: str = ""
) -> Iterator[LabelledLayer]:
    """The unnamed bands, or the dates, of one layer."""
    others = tuple(other for other in one.others if other != dim)
    for at in range(dataset.sizes[dim]):
        name = f"{label}_{at + 1}" if label else band_name(at)
        layer = replace(one.layer, index=(*one.layer.index, (dim, at)), name=name)
        yield replace(one, layer=layer, label=name, others=others)


def with_bands_apart(
    layers: list[LabelledLayer], options: Reading, dataset: xr.Dataset
) -> list[LabelledLayer]:
    """`layers`, but band by band if interferogram= names one like band_3."""
    if not re.fullmatch(r"band_\d+(,band_\d+)?", str(options.interferogram)):
        return layers
    parted = (_apart(one, "band", dataset) if "band" in one.others else [one] for one in layers)
    return list(chain.from_iterable(parted))


def _chosen(items: Sequence[Item], asked: Sequence[Item], options: Reading) -> list[Item]:
    """The interferograms. One that lies beside backscatter may be there to be carried along."""
    given = options.interferogram
    if isinstance(given, str):
        found = named_items(items, given.split(","), "interferogram")
        if "," not in given:
            return found
        if [item.kind for item in found] != ["real", "real"]:
            raise NlxrError(
                f"interferogram={given!r} is not valid: give one name, or those of a real and an "
                "imaginary part."
            )
        return [Item(tuple(item.first for item in found))]
    pool = asked if any(map(_is_candidate, asked)) or (asked and not given) else items
    found = [item for item in pool if _is_candidate(item)]
    found = [item for item in found if item.kind == "complex"] or found
    if given:
        found = found or [item for item in items if item.kind == "complex"] or list(items)
        bands = found[0].kind == "real" and "band" in found[0].first.others
        if (bands or len(found) > 1) and not all(map(_is_candidate, found)):
            raise NlxrError(
                f"interferogram=True cannot tell which of {', '.join(i.name for i in found[:8])} "
                "it is: give its name instead, or for a band with no name, one like band_3; "
                "for a real and an imaginary part, both, as in band_1,band_2."
            )
        return found
    if any(item.first.rank == Rank.SAR or FROM_FILE in item.first.attrs for item in found):
        return found
    beside = any(_is_backscatter(item) and not _is_candidate(item) for item in items)
    return [] if beside and not asked else found


def _domain(item: Item, options: Reading) -> Domain | None:
    return options.domain or labelled_domain(item.first)[0] or domain_in_name(item.name)


def _powers(
    cross: Item, rest: Sequence[Item], asked: Sequence[Item], options: Reading, dataset: xr.Dataset
) -> list[Item]:
    """The images of its dates, the reference first."""
    polarisation = cross.first.meaning.polarisation
    found = [item for item in asked or filter(_is_backscatter, rest) if item.kind == "real"]
    if not asked:
        named = [i for i in found if i.first.rank == Rank.SAR or domain_in_name(i.name)]
        # Two unnamed images beside it are more likely amplitudes than not, so they are not ignored.
        told = options.domain or (options.interferogram is True and len(found) == 2)
        found = [
            item
            for item in named or (found if told else [])
            if not polarisation or item.first.meaning.polarisation in (None, polarisation)
        ]
        found.sort(key=lambda item: is_secondary(item.name))
    if len(found) == 1:
        extra = [dim for dim in found[0].first.others if dim not in cross.first.others]
        if len(extra) == 1:
            found = [Item((x,)) for x in _apart(found[0].first, extra[0], dataset, found[0].name)]
    mixed = len({item.first.meaning.polarisation for item in found} - {None}) > 1
    if len(found) > 2 or mixed or any({*i.first.others} != {*cross.first.others} for i in found):
        raise NlxrError(
            f"{', '.join(item.name for item in found[:8])} cannot be the amplitudes of "
            f"{cross.name!r}, which are one or two images of one polarisation, with its "
            "dimensions: name those with variables=, or name only the interferogram there."
        )
    # Complex samples have a magnitude of their own, to which one amplitude adds nothing sure.
    return [] if len(found) == 1 and cross.kind == "complex" else found


def _group(name: str, cross: Item, powers: Sequence[Item], dims: Dims, options: Reading) -> Group:
    if cross.kind == "matrix":
        raise NlxrError(f"{cross.name!r} is an element of a matrix: drop interferogram=.")
    domains = {_domain(item, options) for item in powers} or {"intensity"}
    if len(domains) > 1 or (domain := domains.pop()) is None:
        raise NlxrError(
            f"The labels of {' and '.join(item.name for item in powers)} do not give them one "
            f"domain, which the coherence of {cross.name!r} depends on: give domain= (--domain), "
            "or if they are not amplitudes, name only the interferogram in variables=."
        )
    layers, wrapped = tuple(part.layer for part in cross.parts), cross.kind == "real"
    if wrapped and str(cross.first.attrs.get("units", "")).lower().startswith("deg"):
        stored, radian = layers[0].storage, math.pi / 180
        storage = replace(stored, scale=stored.scale * radian, offset=stored.offset * radian)
        layers = (replace(layers[0], storage=storage),)
    sources = tuple(item.first.layer for item in powers)
    diagonal = sources or layers[:1]
    terms = Term(0, 1, layers), Term(0, 0, diagonal[:1]), Term(1, 1, diagonal[-1:])
    modality = "wrapped phase" if wrapped else "interferogram"
    if powers:
        modality += f" with {' and '.join(item.name for item in powers)} as {domain}"
    return Group(
        name, "complex", Layout(2, full=True), ("first", "second"), modality, "unscaled", (0, 1),
        terms, dims, cross.first.others, "intensity", "it is an interferogram",
        interferogram=Interferogram(layers, wrapped, not wrapped, sources, domain),
    )  # fmt: skip


def interferogram_groups(
    items: Sequence[Item], dataset: xr.Dataset, dims: Dims, options: Reading
) -> tuple[list[Group], list[Item]]:
    """A group for each interferogram, and the other images that are to be filtered with them."""
    unlike = options.channels or not options.joint or not options.speckled
    if options.interferogram is False or not items or (unlike and not options.interferogram):
        return [], []
    asked = named_items(items, options.variables or (), "variables")
    crosses = _chosen(items, asked, options)
    own = {part.layer for item in crosses for part in item.parts}
    rest = [item for item in asked or items if item.first.layer not in own]
    if len(crosses) != 1:
        # The names end those of the results, which must not be taken for interferograms.
        stems = [[w for w in names.words(i.name) if w not in names.INTERFEROGRAM] for i in crosses]
        labels = ["_".join(stem).upper() or str(number) for number, stem in enumerate(stems, 1)]
        groups = [_group(*each, (), dims, options) for each in zip(labels, crosses, strict=True)]
        powers = []
    else:
        powers = _powers(crosses[0], rest, rest if asked else (), options, dataset)
        groups = [_group(crosses[0].name, crosses[0], powers, dims, options)]
    if powers:
        return groups, []
    return groups, [i for i in rest if asked or (i.kind == "real" and i.first.rank == Rank.SAR)]


def phase_of_a_pair(scene: Scene) -> str | None:
    """A layer that is left alone, though it seems to be the interferogram of the images."""
    meanings = [names.parse(name) for group in scene.groups for name in group.channels]
    found = [meaning.polarisation for meaning in meanings]
    pair = found == [None] or (len(found) == 2 and found[0] == found[1])
    if not pair or any(group.kind != "real" for group in scene.groups):
        return None
    for layer in scene.unfiltered:
        samples = scene.dataset.variables[layer.variable].dtype.kind == "c"
        if is_interferogram_name(layer.name, samples or bool(names.parse(layer.name).part)):
            return layer.name
    return None
