"""Check what the labels say of a scene against a sample of its pixels."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import numpy as np

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.filtering.options import Options
from nlxr.filtering.sorting import Sampler, sorted_out
from nlxr.noise.estimation import damage
from nlxr.noise.estimation.content import WRAPPED, content_of, without_speckle
from nlxr.noise.estimation.decibels import db_scale, plainly_db, plainly_linear
from nlxr.noise.estimation.domain import Claim, Trust, Verdict
from nlxr.noise.estimation.sampling import Sample
from nlxr.noise.estimation.spread import Spread, spread_of
from nlxr.noise.estimation.verdict import FEWEST_TO_OVERRULE, domain_alone
from nlxr.noise.findings import Domain, Findings
from nlxr.noise.group import GroupNoise
from nlxr.noise.model import NoiseModel
from nlxr.noise.speckle import Speckle
from nlxr.scene import names
from nlxr.scene.domains import BY_RECORD, BY_SPECKLE, BY_TYPE, HINTS
from nlxr.scene.group import Group, Scene
from nlxr.scene.layers import BAND_UNITS
from nlxr.scene.recognition.interferograms import phase_of_a_pair
from nlxr.scene.recognition.revision import complex_name, may_regroup, revised

# Even as tenths, values this close to zero would be a scene with nothing below -3.5 dB.
_ALREADY_DIVIDED = 35
# Said only by an estimate that has no doubt of its own.
_NO_SPECKLE = "has areas with no speckle, like an optical or already smoothed image"


@dataclass(frozen=True)
class Examined:
    """A group to be filtered, with its sample. Scaled dB has become plain dB in both."""

    group: Group
    pixels: Sample
    claim: Claim | None
    findings: Findings = field(default_factory=Findings)
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def findings_for(self, domain: Domain) -> Findings:
        if self.claim and self.claim.domain != domain:
            return replace(self.findings, overruled=self.claim.domain, db_scale=1.0)
        return self.findings

    def recorded(self, noise: GroupNoise, doubts: list[str]) -> tuple[GroupNoise, list[str]]:
        """The estimate and its doubts, with what the examination adds to them."""
        ours = [doubt for doubt in self.doubts if not (doubts and _NO_SPECKLE in doubt)]
        assumptions = (*ours, *noise.assumptions, *self.notes)
        noise = replace(noise, findings=self.findings_for(noise.domain), assumptions=assumptions)
        return noise, [*ours, *doubts]


def examine(scene: Scene, options: Options, sample_of: Sampler) -> Iterator[Examined]:
    """The groups that hold backscatter. They need not be those that the labels gave."""
    found = sorted_out(scene, options, sample_of)
    parts = {complex_name(pair): pair for pair in found.pairs}
    for group in found.scene.groups:
        pixels = found.samples.get(group.name) or sample_of(group)
        seen = Examined(group, pixels, _claim(group, options))
        doubts = (*_damage(group, pixels, options), *_called_interferogram(scene, group, options))
        seen = replace(seen, doubts=doubts or tuple(_not_speckle(group, pixels, options)))
        if group.kind == "real":
            seen = _with_scale(seen)
        if group.name in parts:
            note = f"{group.name}: taken as I and Q, as both are noise of one strength around zero."
            seen = _adding(seen, [note], parts=parts[group.name])
        if group is found.scene.groups[0]:
            notes = [f"{n}: left unchanged, as it looks like {w}." for n, w in found.passed.items()]
            seen = _adding(seen, notes, passed=tuple(found.passed))
        yield seen


def _adding(seen: Examined, notes: Sequence[str], **findings: Any) -> Examined:
    return replace(seen, notes=(*seen.notes, *notes), findings=replace(seen.findings, **findings))


def _claim(group: Group, options: Options) -> Claim | None:
    if group.domain is None:
        return None
    trust: Trust = "hinted" if group.domain_reason in HINTS else "stated"
    if group.kind != "real" or options.domain or group.domain_reason == BY_SPECKLE:
        trust = "certain"
    elif group.domain_reason == BY_RECORD:
        trust = "recorded"
    return Claim(group.domain, group.domain_reason, trust)


def _damage(group: Group, pixels: Sample, options: Options) -> Iterator[str]:
    # Each channel or element may have a header of its own.
    if sign := next(filter(None, map(damage.scrambled, pixels.planes)), ""):
        sentence = (
            f"{group.name} does not look like an image ({sign}): check the byte order and the "
            "data type in its header"
        )
        if not options.domain:
            raise NlxrError(f"{sentence}, or give domain= to filter it as it is.")
        yield f"{sentence}."
    elif not options.domain and (sign := damage.misaligned(pixels.planes[0])):
        yield f"{group.name} looks misread ({sign}): check its header, or set domain=."


def _called_interferogram(scene: Scene, group: Group, options: Options) -> Iterator[str]:
    """One without coherence has no fringes to be known by."""
    if options.variables or options.interferogram is not None:
        return
    if group.name == scene.groups[0].name and (phase := phase_of_a_pair(scene)):
        yield (
            f"{phase} is left unchanged: if it is the interferogram of these images, give "
            "interferogram=True (--interferogram true) to filter it, and otherwise give False."
        )
    if group.kind != "complex" or group.layout.channels > 1:
        return
    file = PurePath(str(scene.dataset.encoding.get("source", "")))
    called = {*names.words(group.name), *names.words(file.name)} & names.INTERFEROGRAM
    if called or file.suffix.lower() == ".int":
        yield (
            f"{group.name} is named like an interferogram, and filtering keeps only its squared "
            "magnitude: give interferogram=True (--interferogram true) if it is one, or False."
        )


def _not_speckle(group: Group, pixels: Sample, options: Options) -> Iterator[str]:
    if group.kind != "real" or options.domain or options.looks:
        return
    content = content_of(pixels.planes[:1])
    if content.spread.pixels < FEWEST_TO_OVERRULE:
        return
    if content.is_part or content.certainly == WRAPPED:
        yield (
            f"{group.name} looks like {without_speckle(content)}, not backscatter: check the data "
            "type in its header, name I and Q as i_VV and q_VV, or set domain=."
        )
    elif content.is_stretched_db and group.db_scale == 1:
        yield (
            f"{group.name} looks like dB stretched to 8 bits, by an unknown factor: convert it "
            "back to dB, or set domain=."
        )
    elif content.is_smooth_in_places and group.domain != "db" and not plainly_db(content.spread):
        yield (f"{group.name} {_NO_SPECKLE}: filter the original, or set looks=.")


def _with_scale(seen: Examined) -> Examined:
    """Values in dB may have been multiplied, to be stored as integers."""
    group, claim, labelled = seen.group, seen.claim, seen.group.db_scale
    if claim and claim.trust == "certain" and claim.domain != "db":
        return seen
    stored = seen.pixels.planes * np.float32(labelled)
    spread = spread_of(stored)
    scale = _scale(spread, claim, labelled)
    if scale == labelled:
        return _adding(seen, [], db_scale=scale)
    notes, doubts, overruled = [], [], claim.domain if claim else None
    if scale > 1:
        notes = [f"{group.name}: values are dB times {scale:g}, going by their level and spread."]
    if scale > 1 and not (claim and claim.domain == "db"):
        verdict = Verdict("db", plainly_db(spread), overruled=claim)
        doubts = verdict.sentences(group.name)[1]
        claim = Claim("db", verdict.reason)
    elif labelled == 1:
        overruled = None
    return Examined(
        replace(group, db_scale=scale),
        replace(seen.pixels, planes=stored / np.float32(scale)),
        claim,
        Findings(scale, overruled),
        (*seen.notes, *notes),
        (*seen.doubts, *doubts),
    )


def _scale(spread: Spread, claim: Claim | None, labelled: float) -> float:
    if not len(spread):
        return labelled
    called_db = claim is not None and claim.domain == "db"
    if plainly_linear(spread) or not (called_db or plainly_db(spread)):
        return 1.0
    # Units outlive a division by the scale.
    if labelled > 1 and np.abs([spread.low, spread.high]).max() > _ALREADY_DIVIDED:
        return labelled
    return db_scale(spread) or 1.0


def settled(scene: Scene, model: NoiseModel, options: Options) -> Scene:
    """`scene` as the model's sample showed it to be, each group with its domain. Reads nothing."""
    pairs = [noise.findings.parts for noise in model.groups if noise.findings.parts]
    passed = [name for noise in model.groups for name in noise.findings.passed]
    if options.variables or options.channels:
        passed = [name for name in passed if name not in {group.name for group in scene.groups}]
    images = [noise.name for noise in model.groups]
    scene = revised(scene, images, [] if options.domain else pairs, passed)
    groups = []
    for group in scene.groups:
        noise = model.for_group(group.name)
        groups.append(_as_found(group, noise.domain, noise.findings, options))
    return replace(scene, groups=tuple(groups))


def _as_found(group: Group, domain: Domain, findings: Findings, options: Options) -> Group:
    """A model counts for more than the data's type, and than a label that it has overruled."""
    if group.interferogram and findings.phase_only:
        return replace(group, interferogram=replace(group.interferogram, sized=False))
    if group.kind != "real":
        return group
    overruled = findings.overruled == group.domain and (
        domain == group.domain or not options.domain
    )
    if group.domain is None or group.domain_reason == BY_TYPE or overruled:
        reason = group.domain_reason if group.domain == domain else BY_SPECKLE
        group = replace(group, domain=domain, domain_reason=reason, maybe_db=domain == "db")
        return replace(group, db_scale=findings.db_scale)
    if group.domain == domain == "db" and group.db_scale == 1:
        return replace(group, db_scale=findings.db_scale)
    return group


def as_applied(noise: GroupNoise, group: Group) -> GroupNoise:
    """What an output records: the model's noise, with the reading of the settled `group`."""
    findings = replace(noise.findings, db_scale=group.db_scale)
    if group.domain and group.domain != noise.domain:
        reason = f"{group.name}: taken as {group.domain} ({group.domain_reason}), unlike the model."
        noise = replace(noise, domain=group.domain, assumptions=(reason,))
        findings = replace(findings, overruled=None)
    return replace(noise, name=group.name, findings=findings)


def as_read(scene: Scene, options: Options, sample_of: Sampler) -> Scene:
    """`scene` as `denoise` would read it, without an estimate of its noise."""
    if model := options.noise_model():
        return settled(scene, model, options)
    if all(_needs_no_sample(scene, group, options) for group in scene.groups):
        return scene
    noises = []
    for seen in examine(scene, options, sample_of):
        group = seen.group
        verdict = domain_alone(seen.pixels.planes, group.layout, seen.claim, options.looks)
        doubts = [doubt for doubt in seen.doubts if _NO_SPECKLE not in doubt]
        for sentence in (*doubts, *verdict.sentences(group.name)[1]):
            warnings.warn(sentence, NlxrWarning, stacklevel=2)
        findings = seen.findings_for(verdict.domain)
        noises.append(GroupNoise(group.name, verdict.domain, Speckle(1), findings=findings))
    return settled(scene, NoiseModel(tuple(noises)), options)


def _needs_no_sample(scene: Scene, group: Group, options: Options) -> bool:
    if group.kind != "real":
        return True
    variable = group.source[group.like]
    if "nlxr_domain" in variable.attrs or BAND_UNITS in variable.attrs:
        # Dividing by the scale keeps the units, but drops the encoding.
        return group.domain is not None and (group.db_scale == 1 or bool(variable.encoding))
    return options.domain in ("intensity", "amplitude") and not may_regroup(scene, group)


def check_model_fits(scene: Scene, model: NoiseModel, options: Options, sample_of: Sampler) -> None:
    """Refuse a model that would have this scene read in a way that its values plainly deny."""
    if all(group.kind != "real" for group in scene.groups):
        return
    remedy = "estimate the noise of this scene"
    applied = {group.name: group for group in settled(scene, model, options).groups}
    for seen in examine(scene, options, sample_of):
        name = seen.group.name
        if name not in applied or applied.keys() & set(seen.findings.passed):
            raise NlxrError(
                f"The noise model takes {', '.join(applied)} for backscatter, but this scene's "
                f"bands are of other kinds: {remedy}."
            )
        group, spread = applied[name], spread_of(seen.pixels.planes)
        if group.kind != "real" or spread.pixels < FEWEST_TO_OVERRULE or options.domain:
            continue
        looks_db = bool(plainly_db(spread)) or seen.findings.db_scale > 1
        if looks_db == (group.domain == "db") and seen.group.db_scale == group.db_scale:
            continue
        if looks_db or plainly_linear(spread):
            assert group.domain
            raise NlxrError(
                f"{name} {'looks' if looks_db else 'does not look'} like "
                f"{seen.findings.describe('db')}, but the noise model is for "
                f"{Findings(group.db_scale).describe(group.domain)}: {remedy}, or say what it "
                "holds with --domain (domain= in Python)."
            )
