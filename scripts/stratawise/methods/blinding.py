"""Site ids that do not tell the crew which sites share a stratum, and so a class of the map."""

import hashlib
from dataclasses import dataclass

import pandas as pd


def random_keys(sites: pd.DataFrame, seed: int, purpose: str) -> pd.Series:
    """Return a text for each site, by which the sites sort into a random order.

    It is a SHA-256, so that no library's random stream is needed to check the order.
    """
    keys = [
        hashlib.sha256(f"{purpose} {seed} {site} {unit}".encode()).hexdigest()
        for site, unit in zip(sites["site_id"], sites["unit_id"], strict=True)
    ]
    return pd.Series(keys, sites.index)


@dataclass(frozen=True)
class ShuffledIds:
    """The draw numbers its sites stratum by stratum. This deals those ids out again, at random."""

    def blinded(self, sites: pd.DataFrame, seed: int) -> pd.DataFrame:
        """Return the sites with their ids shuffled among the primary ones, and among reserves."""
        keys = random_keys(sites, seed, "ids")
        site_ids = sites["site_id"].copy()
        for rows in sites.groupby("role").groups.values():
            site_ids[keys[rows].sort_values().index] = sites["site_id"][rows].to_numpy()
        return sites.assign(site_id=site_ids)
