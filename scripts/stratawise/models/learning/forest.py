"""A random forest for regression (Breiman 2001), of scikit-learn's trees.

It is the forest of `RandomForestRegressor(random_state=0)`, tree for tree. On a prior of usual size
that class takes several times as long to set up a tree as to grow it, and `auto` grows hundreds.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stratawise.arrays import Floats

# More trees cost time at every cell for little gain.
_TREES = 150
# A split chooses among this share of the features, as is usual for regression.
_SPLIT_FEATURE_SHARE = 1 / 3
# With a single feature, a split would have no choice.
_FEWEST_SPLIT_FEATURES = 2
# A leaf averages at least so many points, so that no tree repeats single values.
_FEWEST_LEAF_POINTS = 3


@dataclass(frozen=True)
class Forest:
    """Fitted `trees`, and each point's prediction by the trees that have not seen it."""

    trees: list[Any]
    out_of_bag: Floats

    def predict(self, features: Floats) -> Floats:
        """Return the mean of the trees' predictions."""
        rows = np.ascontiguousarray(features, np.float32)
        total = np.zeros(len(rows))
        for tree in self.trees:
            total += tree.tree_.predict(rows)[:, 0]
        return total / len(self.trees)

    def importance(self) -> Floats:
        """Return each feature's share in the variance that the splits remove."""
        total = np.sum([tree.feature_importances_ for tree in self.trees], axis=0)
        return np.asarray(total / (total.sum() or 1))


def grow_forest(features: Floats, values: Floats, tree_count: int = _TREES) -> Forest:
    """Fit a forest. The same data give the same forest, so a saved model need not hold it."""
    from sklearn import config_context
    from sklearn.tree import DecisionTreeRegressor

    rows = np.ascontiguousarray(features, np.float32)
    point_count, feature_count = rows.shape
    feature_share = min(max(_SPLIT_FEATURE_SHARE, _FEWEST_SPLIT_FEATURES / feature_count), 1.0)
    rng = np.random.RandomState(0)
    trees = []
    out_of_bag_total = np.zeros(point_count)
    out_of_bag_count = np.zeros(point_count)
    for seed in rng.randint(np.iinfo(np.int32).max, size=tree_count):
        # Seeding one generator again is far quicker than making another.
        rng.seed(seed)
        times_drawn = np.bincount(rng.randint(0, point_count, point_count), minlength=point_count)
        rng.seed(seed)
        tree = DecisionTreeRegressor(
            min_samples_leaf=_FEWEST_LEAF_POINTS, max_features=feature_share, random_state=rng
        )
        with config_context(skip_parameter_validation=True, assume_finite=True):
            tree.fit(rows, values, sample_weight=times_drawn.astype(float), check_input=False)
        trees.append(tree)
        is_unseen = times_drawn == 0
        out_of_bag_total[is_unseen] += tree.tree_.predict(rows[is_unseen])[:, 0]
        out_of_bag_count += is_unseen
    return Forest(trees, out_of_bag_total / np.maximum(out_of_bag_count, 1))
