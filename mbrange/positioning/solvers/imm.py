"""Interacting multiple models (IMM): a Kalman filter for each of a few process-noise densities, mixed at every step by
how well each has predicted (Blom and Bar-Shalom, IEEE Trans. Automatic Control 33, 1988).
"""

import math

import numpy as np

from mbrange.model.link import Array

# In m²/s³: at rest, on a steady course, walking, and turning sharply.
DENSITIES = np.array([0.001, 0.03, 0.5, 8.0])
# How long one of them lasts.
SOJOURN_S = 8.0


class Imm:
    """`mean` and `covariance` are those of all models merged. `_share` is each model's probability."""

    def __init__(self, mean: Array, covariance: Array) -> None:
        self._share = np.full(len(DENSITIES), 1 / len(DENSITIES))
        self._merge(np.tile(mean, (len(DENSITIES), 1)), np.tile(covariance, (len(DENSITIES), 1, 1)))

    def reset(self, state: int, mean: Array | float, variance: float) -> None:
        """Forget all that is known of one state. One beyond the last is added."""
        means, covariances = self.mean + self._apart, self._covariances
        if state == len(self.mean):
            means, covariances = np.pad(means, ((0, 0), (0, 1))), np.pad(covariances, ((0, 0), (0, 1), (0, 1)))
        covariances[:, state] = covariances[:, :, state] = 0
        means[:, state], covariances[:, state, state] = mean, variance
        self._merge(means, covariances)

    def predict(self, step_s: float, carry: Array, noise: Array) -> None:
        """Mix, and then apply F and each model's Q. A model that ends is followed by any with equal chance."""
        changing = -math.expm1(-step_s / SOJOURN_S)
        staying = self._share * (1 - changing)
        self._share = staying + changing / len(DENSITIES)
        kept = (staying / self._share)[:, None]
        apart = kept * self._apart
        spread = apart[:, :, None] * (self._apart - apart)[:, None]
        mixed = self.covariance + kept[..., None] * (self._covariances - self.covariance) + spread
        self._merge((self.mean + apart).dot(carry.T), carry @ mixed @ carry.T + noise)

    def update(self, jacobian: Array, residual: Array, variance: Array) -> Array:
        """Rows with these noise variances, whose `residual` is from the merged mean. Returns the mean gain."""
        innovation, cross = residual - self._apart.dot(jacobian.T), self._covariances @ jacobian.T
        if len(variance) == 1:
            total = jacobian @ cross + variance
            gain, cost = cross / total, (innovation**2 / total[:, 0] + np.log(total[:, 0]))[:, 0]
        else:
            inverse = np.linalg.inv(jacobian @ cross + np.diag(variance))
            gain, cost = cross @ inverse, np.vecdot(innovation, (inverse @ innovation[..., None])[..., 0])
            cost -= np.linalg.slogdet(inverse)[1]
        share = self._share * np.exp((cost.min() - cost) / 2) + 1e-300
        self._share, covariances = share / share.sum(), self._covariances - gain @ cross.mT
        self._merge(self.mean + self._apart + np.vecdot(gain, innovation[:, None]), (covariances + covariances.mT) / 2)
        return gain.T.dot(self._share).T

    def _merge(self, means: Array, covariances: Array) -> None:
        self.mean, self._covariances = self._share.dot(means), covariances
        self._apart = means - self.mean
        within = self._share.dot(covariances.reshape(len(means), -1)).reshape(len(self.mean), -1)
        self.covariance = within + (self._share * self._apart.T).dot(self._apart)
