"""Strata of any shape: those that a genetic search finds, extended to all the units of a domain.

`optimal` groups single units: Ospats (de Gruijter et al. 2015) for several targets. `atomic`
groups atoms, which are the cross-classes of some variables (O'Luing et al. 2017).
"""

import numpy as np

from stratawise.arrays import Floats, Ints
from stratawise.randomness import Rng
from stratawise.strata.clusters import weighted_centres
from stratawise.strata.genetic_search import GeneticSearch
from stratawise.strata.moves import cheapest_strata
from stratawise.strata.objective import Objective
from stratawise.strata.rule import Rule
from stratawise.strata.stratum_totals import FIRST_VALUE, bethel_cost, tally

# Marks an atom that has no stratum yet.
_UNPLACED = -1


def optimal(objective: Objective, count: int, rng: Rng, effort: float = 1) -> Rule:
    """Return the grouping of single units into at most `count` strata with the cheapest sample."""
    search = GeneticSearch(objective, count)
    item_labels = search.best_labels(rng, effort)
    mean_errors = objective.mean_errors(item_labels, search.count)
    totals = tally(objective.items, objective.errors(mean_errors), item_labels, search.count)
    _, multipliers = bethel_cost(totals, objective.site_limits)

    def label(rows: Ints) -> Ints:
        """Return the stratum that the search gave each row, or else the one that is cheapest."""
        item = np.minimum(np.searchsorted(objective.rows, rows), len(item_labels) - 1)
        labels = item_labels[item]
        is_unseen = objective.rows[item] != rows
        if is_unseen.any():
            items = objective.as_items(rows[is_unseen])
            errors = objective.errors(mean_errors, rows[is_unseen])
            labels[is_unseen] = cheapest_strata(
                items, errors, totals, multipliers, objective.site_limits
            )
        return np.asarray(labels)

    return Rule(label)


def atomic(
    objective: Objective, rows: Ints, atoms: Ints, count: int, rng: Rng, effort: float = 1
) -> Rule:
    """Return the grouping of atoms into at most `count` strata with the cheapest sample.

    `atoms` gives the cross-class of each of the domain's `rows`.
    """
    item_atoms = atoms[np.searchsorted(rows, objective.rows)]
    seen_atoms, consecutive_atoms = np.unique(item_atoms, return_inverse=True)
    search = GeneticSearch(objective, count, consecutive_atoms)
    labels = search.best_labels(rng, effort)
    stratum_of_atom = np.full(atoms.max() + 1, _UNPLACED)
    stratum_of_atom[seen_atoms] = labels

    # An atom too rare to be among the items joins the stratum nearest to its mean.
    is_unseen = stratum_of_atom[atoms] == _UNPLACED
    if is_unseen.any():
        rare_atoms, means = _atom_means(objective, rows[is_unseen], atoms[is_unseen])
        centres = weighted_centres(search.predictions, search.weights, labels, labels.max() + 1)
        squared_distances = np.sum((means[:, None] - centres) ** 2, axis=2)
        stratum_of_atom[rare_atoms] = squared_distances.argmin(axis=1)
    return Rule.listed(rows, stratum_of_atom[atoms])


def _atom_means(objective: Objective, rows: Ints, atoms: Ints) -> tuple[Ints, Floats]:
    """Return the distinct atoms of these rows, and the mean of the scaled predictions in each."""
    distinct, consecutive_atoms = np.unique(atoms, return_inverse=True)
    predictions = objective.as_items(rows)[:, FIRST_VALUE:]
    means = weighted_centres(predictions, np.ones(len(rows)), consecutive_atoms, len(distinct))
    return distinct, means
