"""A small backend plugin, which the tests install."""

import numpy as np
from sklearn.linear_model import lars_path

from cplit import SegmentCost


class LarsCost(SegmentCost):
    def lasso(self, start, stop):
        X, y = self.rows(start, stop)
        distinct = np.unique(X, axis=1, return_index=True)[1]
        coef = np.zeros(self.p)
        alpha = self.penalty(len(y)) / (2 * len(y))
        coef[distinct] = lars_path(X[:, distinct], y, alpha_min=alpha, method="lasso", return_path=False)[2]
        return np.where(np.abs(coef) > 1e-12, coef, 0), True
