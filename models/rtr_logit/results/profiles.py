"""A few profiles that stand for the characteristics of a sample's people."""

import numpy as np

#: Beyond this many different people, neighbours are merged.
MOST_PROFILES = 128


def profiles_of(traits: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Profiles × traits, and classes × profiles: their shares. `weights` is people × classes.

    Merged profiles are spread out again, to the people's own means and covariances.
    """
    counted = weights.any(axis=1)
    traits, weights, total = traits[counted], weights[counted], weights[counted].sum(axis=1)
    cell = _cells(traits)
    shares = np.array([np.bincount(cell, each) for each in weights.T])
    mass = shares.sum(axis=0)
    profiles = np.zeros((len(mass), traits.shape[1]))
    for k, column in enumerate(traits.T):
        profiles[:, k] = np.bincount(cell, total * column) / mass
    if not np.allclose(profiles[cell], traits):
        mean, scale = mass @ profiles / mass.sum(), _scales(traits)
        own, wanted = (profiles - mean) / scale, (traits - mean) / scale
        stretch = np.linalg.pinv(_root(own, mass), rcond=1e-6) @ _root(wanted, total)
        profiles = mean + own @ stretch * scale
    return profiles, shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)


def _cells(traits: np.ndarray) -> np.ndarray:
    """Each person's cell. The one with the most spread is cut at its mean, again and again."""
    standard = traits / _scales(traits)

    def described(people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = standard[people]
        return people, own.var(axis=0) * len(people) * (np.ptp(own, axis=0) > 1e-9)

    cells = [described(np.arange(len(traits)))]
    while len(cells) < MOST_PROFILES and cells[-1][1].any():
        people, spreads = cells.pop()
        values = standard[people, spreads.argmax()]
        cells += [
            described(people[values < values.mean()]),
            described(people[values >= values.mean()]),
        ]
        cells.sort(key=lambda each: each[1].sum())
    cell = np.empty(len(traits), dtype=int)
    for number, (people, _) in enumerate(cells):
        cell[people] = number
    return cell


def _scales(traits: np.ndarray) -> np.ndarray:
    return np.where(np.ptp(traits, axis=0) > 0, traits.std(axis=0), 1)


def _root(centred: np.ndarray, weights: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(centred.T * weights @ centred / weights.sum())
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
