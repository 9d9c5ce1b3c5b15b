"""Simulated counts from plain Kronecker products, sharing no arithmetic with the code under test."""

from itertools import product

import numpy as np

from labqst.analysis.counts import Counts

KETS = {
    label: np.array(ket) / np.linalg.norm(ket)
    for label, ket in {
        "H": (1, 0),
        "V": (0, 1),
        "D": (1, 1),
        "A": (1, -1),
        "R": (1, 1j),
        "L": (1, -1j),
    }.items()
}


def pure(*amplitudes):
    ket = np.array(amplitudes, dtype=complex) / np.linalg.norm(amplitudes)
    return np.outer(ket, ket.conj())


def ginibre(arms, seed=0, rank=None):
    random = np.random.default_rng(seed)
    root = random.normal(size=(2**arms, rank or 2**arms, 2)) @ [1, 1j]
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def ghz(arms, weight=0.98):
    """The phase exposes a conjugated result."""
    size = 2**arms
    return weight * pure(1, *[0] * (size - 2), np.exp(1j * np.pi / 5)) + (1 - weight) * np.eye(size) / size


def grid(arms, letters="HDR"):
    return ["".join(each) for each in product(letters, repeat=arms)]


def kets_of(labels):
    return np.array([[KETS[letter] for letter in label] for label in labels], dtype=complex)


def chances(rho, kets):
    """(rows, 2ⁿ): every port of every arm."""
    rows = []
    for start in range(0, len(kets), 64):
        some = kets[start : start + 64]
        bras = np.ones((len(some), 1, 1))
        for h, v in some.transpose(1, 2, 0):
            ports = np.array([[h.conj(), v.conj()], [-v, h]])
            bras = np.einsum("rab,cdr->racbd", bras, ports).reshape(len(some), 2 * bras.shape[1], -1)
        rows.append(((bras @ rho) * bras.conj()).sum(axis=2).real)
    return np.concatenate(rows).clip(0)


def measure(rho, rate=1000, seed=0, letters="HDR", detectors=2, **details):
    """Poisson counts on a grid of settings; `seed=None` gives their means."""
    labels = grid(len(rho).bit_length() - 1, letters)
    means = rate * chances(rho, kets_of(labels))[:, : None if detectors == 2 else 1]
    values = means if seed is None else np.random.default_rng(seed).poisson(means)
    return Counts.from_labels(labels, values, **details)


def log_likelihood(rho, counts):
    """Poisson, with the best overall rate, for ideal detectors; constant terms are left out."""
    shares = chances(rho, counts.kets)[:, : counts.counts.shape[1]]
    seen = counts.counts > 0
    return (counts.counts[seen] * np.log(shares[seen].clip(1e-300) / shares.sum())).sum()
