"""Share out one covariance matrix among fits, so that a scenario draws them together."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from microsim.numeric import Floats
from microsim.scenario.schema.inputs import Paired


def shared_out(covariance: Floats, sizes: Sequence[int]) -> list[tuple[list[list[float]], Paired]]:
    """Split estimates into parts of these `sizes`, and give each its covariance and `Paired`.

    With R R' the whole covariance and L L' a part's own, that part's scores are L^-1 times its rows
    of R. The covariance between two parts is then L_a Q_a Q_b' L_b', as `Paired` requires.
    """
    covariance = (covariance + covariance.T) / 2
    root, ends = np.linalg.cholesky(covariance), np.cumsum(sizes)
    name, parts = hashlib.sha256(np.round(root, 5).tobytes()).hexdigest()[:12], []
    for span in (slice(end - size, end) for size, end in zip(sizes, ends, strict=True)):
        own = covariance[span, span]
        scores = np.linalg.solve(np.linalg.cholesky(own), root[span]).round(7) + 0.0
        parts.append((own.tolist(), Paired(patients=name, scores=scores.tolist())))
    return parts
