"""What the legends of a study's rasters call its domains and its strata."""

from stratawise.records.record import Record


class ClassNames(Record):
    """Names for readers, by the numbers under which settings and tables know the classes."""

    domains: dict[str, str] = {}
    strata: dict[str, str] = {}

    def domain_label(self, domain: str) -> str:
        """Return a domain as reports write it: followed by its name, if it has one."""
        return f"{domain} {self.domains[domain]}" if domain in self.domains else domain

    def stratum_label(self, stratum: str) -> str:
        """Return a stratum as reports write it: followed by its name, if it has one."""
        return f"{stratum} {self.strata[stratum]}" if stratum in self.strata else stratum
