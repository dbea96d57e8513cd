"""Strata as a decision tree, which carries them from a subsample to all units of a large frame.

The tree is grown until it gives every unit of the subsample its stratum. So it serves for any
method of stratifying, and unlike the method's own rule it can be stored as plain numbers.
"""

from dataclasses import dataclass

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.jit import compiled

# scikit-learn cannot split between values that are nearer than 1e-7, so they are rounded to this.
_RESOLUTION = 2.0**-20


def as_tree_features(scores: Floats) -> Floats:
    """Return standardised variables so that a tree can tell apart any two rows that differ."""
    return np.ascontiguousarray(np.rint(scores / _RESOLUTION) * _RESOLUTION, np.float32)


@dataclass(frozen=True)
class TreeRule:
    """A decision tree. Each list has an entry for each node, and the first node is the root."""

    feature: list[int]
    threshold: list[float]
    lower_child: list[int]
    """The next node for a unit whose feature is at most the threshold. A leaf has -1."""
    upper_child: list[int]
    label: list[int]

    @classmethod
    def fit(cls, features: Floats, labels: Ints) -> "TreeRule":
        """Return a tree that gives these rows their labels. No two rows may be the same."""
        from sklearn.tree import DecisionTreeClassifier

        # By entropy the splits are even, also between hundreds of given strata.
        model = DecisionTreeClassifier(criterion="entropy", random_state=0).fit(features, labels)
        tree = model.tree_
        return cls(
            feature=tree.feature.tolist(),
            threshold=tree.threshold.tolist(),
            lower_child=tree.children_left.tolist(),
            upper_child=tree.children_right.tolist(),
            label=model.classes_[tree.value[:, 0].argmax(axis=1)].tolist(),
        )

    def __call__(self, features: Floats) -> Ints:
        """Return the label of each row."""
        nodes = (self.feature, self.threshold, self.lower_child, self.upper_child)
        leaves = _leaves(features, *map(np.array, nodes))
        return np.asarray(np.array(self.label)[leaves])


@compiled
def _leaves(
    features: Floats, feature: Ints, threshold: Floats, lower_child: Ints, upper_child: Ints
) -> Ints:
    """Return the leaf that each row reaches."""
    leaves = np.empty(len(features), np.int64)
    for row in range(len(features)):
        node = 0
        while lower_child[node] >= 0:
            is_lower = features[row, feature[node]] <= threshold[node]
            node = lower_child[node] if is_lower else upper_child[node]
        leaves[row] = node
    return leaves
