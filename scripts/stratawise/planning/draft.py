"""A design as it is stored before sealing, and the plan that a sample makes of it."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from stratawise import FORMAT_VERSION
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Ints
from stratawise.config.derivation import Measured, kinds_of
from stratawise.config.schema import STRATA_LAYER
from stratawise.config.stages import DesignChoices, DrawSettings, PlanSettings
from stratawise.estimation.protocol import COVARIATE, MAP, SurveyProtocol
from stratawise.files.atomic import read_json
from stratawise.files.results import read_csv
from stratawise.frame.geometry import Ground
from stratawise.frame.places import Places
from stratawise.frame.stored import StoredFrame
from stratawise.frame.unit_file import Units, open_units, site_rows, units_at_rows
from stratawise.frame.variables import MAPPED_CLASS, PATCH
from stratawise.methods.catalogue import Methods, names_for_kinds, newest
from stratawise.methods.site_draw import SiteDraw
from stratawise.models.population import Population
from stratawise.planning.design_fingerprint import design_fingerprint
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.marked_sites import marked_sites
from stratawise.planning.plan import Plan
from stratawise.planning.stratification import Stratification
from stratawise.records.class_labels import ClassNames
from stratawise.records.manifest import Manifest, Promise, SecondWaveRule, StoredProtocol
from stratawise.records.software import software_versions
from stratawise.selection.balance import BALANCE, MARGIN
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_key, part_columns, spread_columns

# How the columns begin that a design adds to its units, and that the estimators need at the sites.
_DESIGN_COLUMNS = ("spread_", MAP, COVARIATE, BALANCE, MARGIN, MAPPED_CLASS)


def stored_protocol(choices: DesignChoices, methods: Methods) -> StoredProtocol:
    """Return what a plan fixes besides its sites: targets, limits, estimators and wave rule."""
    target_keys = {"precision", *Measured.model_fields}
    targets = {
        name: target.model_dump(include=target_keys, exclude_defaults=True)
        for name, target in choices.targets.items()
    }
    protocol = StoredProtocol(
        targets=targets,
        estimation=choices.estimation.model_dump(),
        selection=choices.selection.method,
    )
    if choices.allocation.waves == 1:
        return protocol
    rule = SecondWaveRule(rule=methods.wave_rule.version, chance=choices.allocation.wanted_chance)
    return protocol.with_keys(second_wave=rule)


def unit_table(population: Population, strata: Stratification, over: Sequence[str]) -> pd.DataFrame:
    """Return each unit's domain and stratum, and its place in the space of the variables `over`."""
    units = population.units[["unit_id", "x", "y"]].assign(
        domain=_named_classes(population.domain, population.domain_names),
        stratum=_named_classes(strata.labels, strata.table["stratum"]),
    )
    if population.share is not None:
        units = units.join(population.units[part_columns(population.units)])
    if over:
        space = population.spread_space(list(over), Places(np.arange(len(units))))
        for number, axis in enumerate(space.T, 1):
            units[f"spread_{number}"] = axis
    return units


def _named_classes(codes: Ints, names: Iterable[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(names))


def site_variables(units: Units, sites: pd.DataFrame, frame: StoredFrame | None) -> pd.DataFrame:
    """Return the frame's variables at these sites, and what the design has added to its units."""
    rows = site_rows(units, sites)
    variables = frame.at(rows) if frame else pd.DataFrame(index=range(len(rows)))
    added = [name for name in units if name.startswith(_DESIGN_COLUMNS)]
    if not added:
        return variables
    known = units_at_rows(units, np.unique(rows[rows >= 0]), added)
    return variables.assign(**{name: known[name].reindex(rows).array for name in added})


@dataclass(frozen=True)
class Draft:
    """All that a sample is drawn from: the units with their strata, the sizes, and the ground."""

    units: Units
    strata: StrataTable
    ground: Ground

    @classmethod
    def of(cls, units: Units, strata: StrataTable, ground: Ground) -> "Draft":
        """Return a draft with the strata's areas, and without patches that no unit refers to."""
        if PATCH not in units:
            ground = replace(ground, patches=())
        return cls(units, strata.with_hectares(ground.geometry.cell_area), ground)

    @classmethod
    def read(cls, units: Path, strata: Path, ground: Path) -> "Draft":
        """Return the draft that is stored in these files."""
        stored_ground = Ground.from_dict(read_json(ground))
        is_grid = stored_ground.geometry.grid is not None
        return cls(open_units(units, is_grid), StrataTable(read_csv(strata)), stored_ground)

    def _protocol(self, choices: DesignChoices) -> SurveyProtocol:
        scheme = SCHEMES[choices.selection.method]
        is_ground = bool(self.ground.geometry.grid)
        return SurveyProtocol(
            scheme, is_ground, choices.estimation, kinds=kinds_of(choices.targets)
        )

    def fingerprint(self, choices: DesignChoices, methods: Methods | None = None) -> str:
        """Return the digest of the design. The methods are by default those for new work."""
        methods = methods or self._protocol(choices).methods
        protocol = stored_protocol(choices, methods)
        return design_fingerprint(self.units, self.strata, self.ground, protocol, methods)

    def class_names(self, choices: DesignChoices, frame: StoredFrame) -> ClassNames:
        """Return what the legends of the frame's rasters call the domains and given strata."""
        legends = frame.facts.class_names
        of_domains = legends.get(choices.domain or "", {})
        of_strata = {}
        if choices.strata.method == "given":
            of_strata = legends.get(next(iter(choices.strata.by), STRATA_LAYER), {})
        strata = {}
        for stratum, domain in zip(self.strata.names, self.strata.domains, strict=True):
            # A class that occurs in several domains has each one's name in front.
            code = stratum.removeprefix(f"{domain}_")
            if code in of_strata:
                strata[stratum] = of_strata[code]
        return ClassNames(
            domains={code: of_domains[code] for code in self.strata.domains if code in of_domains},
            strata=strata,
        )

    def draw(self, settings: DrawSettings) -> pd.DataFrame:
        """Return the sites and the reserves, by the newest version of the draw."""
        draw: SiteDraw = newest("draw", settings.method).functions
        seed = settings.seed
        sites = draw.first_wave(self.units, self.strata, settings.reserves, seed, self.ground)
        names = names_for_kinds(settings.kinds)
        methods = {role: newest(role, name) for role, name in names.items()}
        return marked_sites(sites, methods, seed, self.strata)

    def plan(
        self,
        settings: PlanSettings,
        frame: StoredFrame,
        sites: pd.DataFrame,
        name: str,
        design: DesignSummary | None,
    ) -> Plan:
        """Return the plan of a round with these sites. An adopted sample has no `design`."""
        is_adopted = design is None
        geometry = self.ground.geometry
        variables = site_variables(self.units, sites, frame)
        axes = spread_columns(self.units)
        places = sites[axes] if axes == ["x", "y"] else variables[axes]
        protocol = self._protocol(settings)
        estimators = protocol.estimators(is_adopted, located=places.notna().all(axis=None))
        methods = Methods.for_new_work(**protocol.method_names(estimators[0]))

        warnings = list(frame.facts.doubts)
        if design is not None:
            warnings += [f"By the design's model, {text}" for text in design.too_skewed]
        balanced_on = [column for column in self.units if column.startswith(BALANCE)]
        manifest = Manifest(
            format_version=FORMAT_VERSION,
            study=settings.title,
            round=name,
            origin="adopted" if is_adopted else "drawn",
            seed=None if is_adopted else settings.seed,
            fingerprint=self.fingerprint(settings, methods),
            draw_key=draw_key(self.units, self.strata, settings.method),
            reserves=0 if is_adopted else settings.reserves,
            protocol=stored_protocol(settings, methods),
            variance_estimators=estimators,
            methods=methods.recorded(),
            geometry=asdict(geometry),
            stratification=settings.strata.model_dump(
                include={"method", "by", "equal_area", "take_all"}
            ),
            allocation=None if is_adopted else settings.allocation.method,
            spread_over=settings.selection.spread_over,
            balance=[column.removeprefix(BALANCE) for column in balanced_on],
            margins=settings.selection.margins,
            promise=_promise_of(design),
            revisits=None,
            warnings=warnings,
            position_doubts=frame.facts.doubts,
            lack=frame.facts.account.banner(geometry.cell_area),
            class_names=self.class_names(settings, frame),
            software=software_versions(),
        )
        return Plan(
            manifest, self.strata, sites, variables, lambda: self.units, lambda: self.ground
        )


def _promise_of(design: DesignSummary | None) -> Promise:
    """Return the part of a design's summary that a plan keeps."""
    figures = {} if design is None else design.to_dict()
    return Promise.model_validate({key: figures.get(key) for key in Promise.model_fields})
