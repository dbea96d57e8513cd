"""The digest that stands for a whole design, and that can be lodged before a seed is chosen."""

from stratawise.allocation.strata_table import StrataTable
from stratawise.frame.geometry import Ground
from stratawise.frame.unit_file import Units
from stratawise.methods.catalogue import Methods
from stratawise.records.manifest import StoredProtocol
from stratawise.selection.sites import draw_key, fingerprint


def design_fingerprint(
    units: Units,
    strata: StrataTable,
    ground: Ground,
    protocol: StoredProtocol,
    methods: Methods,
) -> str:
    """Return the digest of the frame, the strata, the protocol and the versions of the methods."""
    fixed = protocol.to_json()
    # First versions are left out, so that the fingerprints of format 2 remain what they were.
    later_versions = methods.later_versions()
    if later_versions:
        fixed["methods"] = later_versions
    return fingerprint(draw_key(units, strata, protocol.selection), strata, ground, fixed)
