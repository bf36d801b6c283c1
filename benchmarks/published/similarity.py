"""ROC curves of the seven similarity criteria, as in section 4.3.1 of Deledalle's thesis.

    python benchmarks/published/similarity.py [--picture FILE.png]

The thesis prints curves and no figures, so rankings are checked. Its "SNR of about 1 dB" is tried
with both the mean square and the variance as the signal. Neither gives its ranking in full, and
docs/similarity.md states the differences. Exits with 1 if a ranking is not the one stated there.
"""

import argparse
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from common import photograph
from numpy.lib.stride_tricks import sliding_window_view
from scipy.cluster.vq import kmeans2

from nlxr import similarity

ATOMS, SIDE, DRAWS, SNR = 196, 8, 200, 10 ** (1 / 10)
FALSE_ALARMS = 0.01
# Criteria with one formula differ by rounding, which may move a pair or two.
ROUNDING = 1e-4
CRITERIA = {
    "L_G": similarity.generalised_likelihood_ratio,
    "K_B": similarity.mutual_information_kernel,
    "L_B": similarity.bayesian_likelihood_ratio,
    "S": similarity.stabilised_difference,
    "G": similarity.squared_difference,
    "Q_B": similarity.bayesian_joint_likelihood,
    "Q_G": similarity.maximum_joint_likelihood,
}
# Under gamma noise, then Poisson noise. The thesis has L_G, K_B, L_B, S, G, chance, Q_B and Q_G.
ORDERS = {
    "mean square": (
        "L_G = K_B = L_B > S > G, chance > Q_B = Q_G",
        "L_G > K_B > S > L_B > G, chance > Q_B, chance > Q_G",
    ),
    "variance": (
        "L_G = K_B = L_B > S > G, S > Q_B = Q_G > chance",
        "S > K_B > L_G > G > Q_B > chance, L_B > K_B, G > Q_G > chance",
    ),
}


def dictionary(rng):
    patches = sliding_window_view(photograph("barbara"), (SIDE, SIDE))[::4, ::4]
    patches = patches.reshape(-1, SIDE * SIDE)
    return kmeans2(patches, rng.choice(patches, ATOMS, replace=False), iter=20, minit="matrix")[0]


def noises(atoms, signal, rng):
    """Each law with a way to draw from it, at the thesis's ratio of `signal` to noise."""
    looks, gain = SNR * np.mean(atoms**2) / signal, SNR * atoms.mean() / signal
    return {
        f"gamma, {looks:.1f} looks": (
            similarity.Gamma(looks),
            lambda: rng.gamma(looks, atoms / looks),
        ),
        f"Poisson, mean count {gain * atoms.mean():.1f}": (
            similarity.Poisson(),
            lambda: rng.poisson(gain * atoms),
        ),
    }


def curves(law, draw, rng):
    """For each criterion, the share of unlike pairs detected at each rate of false alarms."""
    alike, unlike = ({name: [] for name in CRITERIA} for _ in range(2))
    for _ in range(DRAWS):
        first, second = draw(), draw()
        others = (np.arange(ATOMS) + rng.integers(1, ATOMS, ATOMS)) % ATOMS
        for name, criterion in CRITERIA.items():
            alike[name].extend(criterion(first, second, law).sum(axis=1))
            unlike[name].extend(criterion(first, second[others], law).sum(axis=1))
    return {
        name: np.searchsorted(np.sort(unlike[name]), np.sort(alike[name])) / len(unlike[name])
        for name in CRITERIA
    }


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 9), layout="constrained")
    for axes, (noise, found) in zip(figure.subplots(2, 2).flat, results.items(), strict=True):
        for name, curve in found.items():
            axes.plot(np.linspace(0, 1, len(curve)), curve, label=f"${name}$")
        axes.plot([0, 1], [0, 1], ":", color="grey")
        axes.set(title=noise, xlabel="False alarms", ylabel="Detections")
        axes.legend(loc="lower right")
    figure.savefig(path)


def ranked(found, order):
    """Whether the detections fall in `order`, in which "=" ties and ">" is strictly better."""
    power = {name: curve[int(FALSE_ALARMS * len(curve))] for name, curve in found.items()}
    for name, curve in found.items():
        print(f"  {name:4} {curve.mean():.3f}  {power[name]:.3f}")
    power["chance"] = FALSE_ALARMS
    met = True
    for chain in order.split(", "):
        names, signs = chain.split()[::2], chain.split()[1::2]
        leads = [power[first] - power[second] for first, second in pairwise(names)]
        holds = all(
            abs(lead) <= ROUNDING if sign == "=" else lead > ROUNDING
            for sign, lead in zip(signs, leads, strict=True)
        )
        print(f"  {chain}: {'yes' if holds else 'MISSED'}")
        met &= holds
    return met


def main(picture):
    rng = np.random.default_rng(0)
    atoms, results, met = dictionary(rng), {}, True
    print(f"Area under the curve, and detections at {FALSE_ALARMS:.0%} false alarms")
    for reading, signal in {"mean square": np.mean(atoms**2), "variance": atoms.var()}.items():
        laws = noises(atoms, signal, rng).items()
        for (noise, (law, draw)), order in zip(laws, ORDERS[reading], strict=True):
            print(f"{noise} (1 dB by the {reading})", flush=True)
            results[noise] = curves(law, draw, rng)
            met &= ranked(results[noise], order)
    if picture:
        plot(results, picture)
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--picture", type=Path, help="a file for the curves")
    sys.exit(not main(parser.parse_args().picture))
