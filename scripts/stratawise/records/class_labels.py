"""What the legends of a study's rasters call its domains and its strata."""

from stratawise.records.record import Record


class ClassNames(Record):
    """Names for readers, by the numbers under which settings and tables know the classes."""

    domains: dict[str, str] = {}
    strata: dict[str, str] = {}

    def label(self, name: str, kind: str) -> str:
        """Return a "domain" or a "stratum" followed by what its legend calls it, if anything."""
        names = {"domain": self.domains, "stratum": self.strata}.get(kind, {})
        return f"{name} {names[name]}" if name in names else name

    def domain_label(self, domain: str) -> str:
        """Return a domain as reports write it."""
        return self.label(domain, "domain")

    def stratum_label(self, stratum: str) -> str:
        """Return a stratum as reports write it."""
        return self.label(stratum, "stratum")
