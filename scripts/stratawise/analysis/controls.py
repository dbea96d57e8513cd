"""A project and its control: which stratum stands for which, and whether they are alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from stratawise.analysis.round_analysis import Analysis
from stratawise.config.derivation import target_of
from stratawise.errors import StratawiseError, listing, setting, suggest
from stratawise.estimation.contrast import Contrast
from stratawise.estimation.parts import WHOLE, Part
from stratawise.methods.confidence_limits import LOWER, UPPER

# VM0042 (version 2.2, Table 7) asks for so many control sites, and that their carbon does not
# differ from the project's at this level.
_FEWEST_CONTROL_SITES = 3
_LEVEL_OF_LIKENESS = 0.9
_KEY = "reporting.control_strata"


def has_control(analysis: Analysis) -> bool:
    """Return whether the round has the domain that `reporting.control` names, beside others."""
    domains = set(analysis.plan.strata.domains)
    return analysis.reporting.control in domains and len(domains) > 1


@dataclass(frozen=True)
class ControlledRound:
    """A round whose domain `reporting.control` shows what would have become of the others."""

    analysis: Analysis

    def __post_init__(self) -> None:
        if not has_control(self.analysis):
            names = [name for name in self.analysis.plan.strata.domains if name != WHOLE.name]
            hint = suggest(self.control.name, names, "It needs a plan with domains.")
            raise StratawiseError(
                f'round {self.analysis.name} has no domain "{self.control.name}" beside others. '
                f"{hint}",
                key="reporting.control",
            )

    @property
    def control(self) -> Part:
        """The control's domain."""
        return Part(self.analysis.reporting.control or "")

    @property
    def project(self) -> list[Part]:
        """The other domains."""
        domains = map(Part, dict.fromkeys(self.analysis.plan.strata.domains))
        return [domain for domain in domains if domain != self.control]

    def strata_of(self, *domains: Part) -> list[str]:
        """Return the names of the strata in these domains."""
        strata = self.analysis.plan.strata
        pairs = zip(strata.names, strata.domains, strict=True)
        return [name for name, domain in pairs if Part(domain) in domains]

    @cached_property
    def control_of(self) -> dict[str, str]:
        """The control's stratum that stands for each stratum of the project, where one does."""
        controls = self.strata_of(self.control)
        matches = self._matches_by_class()
        if len(controls) == 1:
            matches = dict.fromkeys(self.strata_of(*self.project), controls[0])
        declared = self.analysis.reporting.control_strata
        for stratum in self.strata_of(*self.project):
            if stratum not in declared:
                continue
            if declared[stratum] not in controls:
                hint = suggest(declared[stratum], controls)
                text = f'the control has no stratum "{declared[stratum]}". {hint}'
                raise StratawiseError(text, key=f"{_KEY}.{stratum}")
            matches[stratum] = declared[stratum]
        return matches

    def _matches_by_class(self) -> dict[str, str]:
        """Match given strata, which are named by their class, after their domain if need be."""
        if self.analysis.plan.manifest.stratification["method"] != "given":
            return {}
        control_of_class = {
            name.removeprefix(f"{self.control.name}_"): name
            for name in self.strata_of(self.control)
        }
        matches = {}
        for domain in self.project:
            for name in self.strata_of(domain):
                given_class = name.removeprefix(f"{domain.name}_")
                if given_class in control_of_class:
                    matches[name] = control_of_class[given_class]
        return matches

    def shares(self, target: str, domains: Sequence[Part]) -> dict[Part, float]:
        """Return each of these domains' share of their area."""
        sizes = {domain: self.analysis.size(target, domain) for domain in domains}
        return {domain: size / sum(sizes.values()) for domain, size in sizes.items()}

    def _stratum_shares(self, target: str, shares: Mapping[Part, float]) -> dict[str, float]:
        """Return the share of each stratum with results, from those of the domains."""
        analysis = self.analysis
        stratum_shares = {}
        for domain, share in shares.items():
            for name in self.strata_of(domain):
                size = analysis.size(target, Part(name, "stratum"))
                if size:
                    stratum_shares[name] = share * size / analysis.size(target, domain)
        return stratum_shares

    def _usable_matches(self, target: str) -> dict[str, str]:
        return {
            stratum: control
            for stratum, control in self.control_of.items()
            if self.analysis.result_count(target, Part(control, "stratum"))
        }

    def net_contrast(self, target: str, shares: Mapping[Part, float]) -> Contrast:
        """Return the mean of domains with these shares, less the mean of the control."""
        weights = self.analysis.methods.control.functions.weights(
            self._stratum_shares(target, shares), self._usable_matches(target)
        )
        coefficients = {**shares, self.control: -1}
        return Contrast(coefficients, {self.control: weights} if weights else {})

    def why_unmatched(self, target: str) -> str | None:
        """Return why the control is weighted by its own areas and what to do, if it is."""
        shares = self.shares(target, self.project)
        if len(self.strata_of(self.control)) == 1:
            return None
        if self.net_contrast(target, shares).stratum_weights:
            return None
        usable = self._usable_matches(target)
        unmatched = [name for name in self._stratum_shares(target, shares) if name not in usable]
        name = target_of(target)
        opening = f"For {name}, the control is weighted by its own areas and not by the project's"
        if not unmatched:
            amendment = f"`rounds.{self.analysis.name}.amendment`"
            return (
                f"{opening}, as it was recorded. To match the strata, give a reason in {amendment}."
            )
        advice = setting(_KEY, dict.fromkeys(unmatched, "STRATUM"))
        return (
            f"{opening}, since no control stratum with results stands for {listing(unmatched)}. "
            f"Name one for each: {advice}, of {listing(self.strata_of(self.control))}."
        )

    def setting_warnings(self) -> Iterator[str]:
        """Yield a warning for each key of `reporting.control_strata` that names no stratum."""
        strata = self.strata_of(*self.project)
        for name in self.analysis.reporting.control_strata:
            if name not in strata:
                yield (
                    f'`{_KEY}` names "{name}", which is no stratum of the project in round '
                    f"{self.analysis.name}. {suggest(name, strata)}"
                )

    def size_warnings(self, target: str) -> Iterator[str]:
        """Yield a warning if the control has too few results."""
        count = self.analysis.result_count(target, self.control)
        if count < _FEWEST_CONTROL_SITES:
            yield (
                f"In round {self.analysis.name}, {target_of(target)} has fewer than three control "
                f"sites ({count}). A net change rests on little, and a registry may refuse it."
            )

    def likeness_warnings(self, target: str) -> Iterator[str]:
        """Yield a warning if the control's mean differs from that of the ground it stands for."""
        differences = []
        for name, contrast in self._comparisons(target).items():
            difference = self.analysis.contrast_estimate(target, contrast)
            one_sided = (1 + _LEVEL_OF_LIKENESS) / 2
            side = LOWER if difference.estimate > 0 else UPPER
            if abs(difference.estimate) > difference.limit_distance(one_sided, side):
                differences.append(f"{name} by {-difference.estimate:+.3g}")
        if differences:
            yield (
                f"In round {self.analysis.name}, the control's {target} differed from the "
                f"project's at the {_LEVEL_OF_LIKENESS:.0%} level: {listing(differences)}. Ground "
                "that starts elsewhere may change at another rate."
            )

    def _comparisons(self, target: str) -> dict[str, Contrast]:
        """Return the project less the control: for each control stratum, or else as wholes."""
        analysis = self.analysis
        domains = [domain for domain in self.project if analysis.result_count(target, domain)]
        if not domains or not analysis.result_count(target, self.control):
            return {}
        shares = self.shares(target, domains)
        whole = self.net_contrast(target, shares)
        if not whole.stratum_weights:
            return {f"domain {self.control.name}": whole}
        stratum_shares = self._stratum_shares(target, shares)
        comparisons = {}
        for control, weight in whole.stratum_weights[self.control].items():
            coefficients = {Part(control, "stratum"): -1.0}
            for name, share in stratum_shares.items():
                if self.control_of[name] == control:
                    coefficients[Part(name, "stratum")] = share / weight
            comparisons[f"stratum {control}"] = Contrast(coefficients)
        return comparisons


def control_warnings(analysis: Analysis, first: Analysis) -> list[str]:
    """Return the warnings about a round's control. `first` is the round that was the start."""
    warnings: list[str] = []
    if has_control(analysis):
        controlled = ControlledRound(analysis)
        warnings += controlled.setting_warnings()
        for target in analysis.samples:
            warnings += controlled.size_warnings(target)
    if has_control(first):
        at_start = ControlledRound(first)
        for target in first.samples:
            warnings += at_start.size_warnings(target)
            warnings += at_start.likeness_warnings(target)
    return list(dict.fromkeys(warnings))
