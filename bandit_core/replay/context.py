"""From a log's context columns to what policies take: memberships, or features."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bandit_core.jit import kernel
from bandit_core.replay.clusters import fit_clusters, memberships

_LEVELS = 32  # The commonest values of a categorical column get a feature each.
_CLIP = 5.0  # In standard deviations, so that no single value can swamp a model.


@kernel
def _normalised(raw: np.ndarray) -> np.ndarray:
    """Scale each row to sum to 1, and transpose."""
    out = np.empty((raw.shape[1], len(raw)))
    for i in range(len(raw)):
        total = 0.0
        for b in range(len(out)):
            total += raw[i, b]
        scale = 1.0 / total
        for b in range(len(out)):
            out[b, i] = raw[i, b] * scale
    return out


@dataclass
class Encoder:
    """Scaling, vocabulary and clusters for raw context, fitted on the first events and frozen."""

    numeric: np.ndarray  # The columns that held any number.
    centre: np.ndarray
    scale: np.ndarray
    level_column: np.ndarray
    level_code: np.ndarray
    centres: np.ndarray
    sharpness: float

    @classmethod
    def fit(cls, columns: Mapping[str, np.ndarray], clusters: int) -> Self:
        numbers = columns["numbers"].astype(np.float64)
        numeric = np.flatnonzero(~np.isnan(numbers).all(axis=0))
        scaling = np.array([_scaling(numbers[:, column]) for column in numeric]).reshape(-1, 2)
        levels = [_commonest(codes) for codes in columns.get("categories", np.empty((0, 0))).T]
        level_column = np.repeat(np.arange(len(levels)), np.array([len(c) for c in levels], int))
        level_code = np.concatenate([np.empty(0, np.uint64), *levels])
        encoder = cls(numeric, scaling[:, 0], scaling[:, 1], level_column, level_code, numbers, 0.0)
        encoder.centres, encoder.sharpness = fit_clusters(encoder.encode(columns), clusters)
        return encoder

    def encode(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return one column of features per event. A gap counts as the typical value."""
        numbers = columns["numbers"].T[self.numeric]
        x = np.empty((len(numbers) + len(self.level_code), numbers.shape[1]))
        scaled = (numbers - self.centre[:, None]) / self.scale[:, None]
        x[: len(numbers)] = np.nan_to_num(scaled.clip(-_CLIP, _CLIP))
        if len(self.level_code):
            x[len(numbers) :] = (
                columns["categories"].T[self.level_column] == self.level_code[:, None]
            )
        return x


def _scaling(values: np.ndarray) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    if np.isin(values, (0, 1)).all():
        return 0.0, 1.0
    ordered, trim = np.sort(values), (len(values) + 97) // 100
    tamed = values.clip(ordered[trim], ordered[-1 - trim])
    return float(tamed.mean()), float(tamed.std()) or 1.0


def _commonest(codes: np.ndarray) -> np.ndarray:
    found, counts = np.unique(codes[codes != 0], return_counts=True)
    return found[np.argsort(-counts, kind="stable")[:_LEVELS]]


class Contexts(dict[str, np.ndarray]):
    """Each kind of context for some events, one column per event, computed when first asked for."""

    def __init__(self, columns: Mapping[str, np.ndarray], count: int, encoder: Encoder | None):
        self._columns, self._count, self._encoder = columns, count, encoder

    def __missing__(self, kind: str) -> np.ndarray:
        encoder = self._encoder
        if kind == "none" or not (encoder or "memberships" in self._columns):
            x = np.ones((1, self._count))
        elif kind == "features":
            varying = encoder.encode(self._columns) if encoder else self["memberships"]
            x = np.concatenate([varying, self["none"]])
        elif encoder:
            x = memberships(self["features"][:-1], encoder.centres, encoder.sharpness)
        else:
            x = _normalised(self._columns["memberships"])
        self[kind] = x
        return x
