"""What each target is, in words that a client can check against a contract."""

from stratawise.config.derivation import Measured, Stock
from stratawise.frame.variables import natural_order
from stratawise.measurements.ratio_units import RatioUnits
from stratawise.records.survey_summary import SurveySummary
from stratawise.report.reported_estimates import ReportedEstimates
from stratawise.report.wording import joined, with_unit

_INTERPOLATION = {
    "linear": "linearly",
    "spline": "by a monotone spline",
    "natural": "by a natural cubic spline",
}


def definitions(summary: SurveySummary, estimates: ReportedEstimates) -> dict[str, str]:
    """Return each target's definition."""
    of_carbon = {row.target for row in estimates.in_force("total_co2e")}
    return {name: _definition(summary, name, name in of_carbon) for name in summary.units}


def _definition(summary: SurveySummary, name: str, is_carbon: bool) -> str:
    """Return a target's depth, soil mass, density and formula, and what its unit counts."""
    target = Measured(**summary.derivations.get(name, {}))
    depth = f"from {target.depth[0]:g} to {target.depth[-1]:g} cm" if target.depth else ""
    if target.stock:
        sentences = _of_stock(target.stock, depth, summary.soil_masses.get(name))
    elif target.ratio:
        sentences = _of_ratio(target, summary)
    elif target.classes:
        sentences = [
            f"The class that was found at each site: {joined(target.labels)}.",
            *map_codes(target),
        ]
    elif target.formula:
        sentences = [f"Calculated at each site as `{target.formula}` {depth}".strip() + "."]
    elif depth:
        sentences = [f"As measured {depth}, with any layers combined."]
    else:
        sentences = ["As the field files give it. The plan states no depth."]
    if target.sensor:
        sentences.append(
            f"That is the lab's value, to which `{target.sensor.analyte}` is corrected."
        )
    if is_carbon:
        sentences.append("Its mass is that of carbon. One tonne of carbon is 44/12 tonnes of CO₂e.")
    elif target.stock:
        sentences.append(f"Its mass is that of {target.stock.concentration} itself, not of CO₂.")
    return " ".join(sentences)


def map_codes(target: Measured) -> list[str]:
    """Return a sentence on the codes of a map under test, if it has any. Its strata bear them."""
    if not (target.map and isinstance(target.classes, dict)):
        return []
    codes = [f"{code} is {target.classes[code]}" for code in natural_order(target.classes)]
    return [f"On the map {target.map}, {joined(codes)}."]


def _of_ratio(ratio: Measured, summary: SurveySummary) -> list[str]:
    """Say what a ratio is made of, and if its unit rests on nothing that the files state."""
    parts = {name: Measured(**settings) for name, settings in summary.derivations.items()}
    units = RatioUnits.of(ratio, parts, summary.readings)
    numerator, divisor = ratio.companions
    sentences = [
        f"The total of {with_unit(numerator, units.numerator)} over the total of "
        f"{with_unit(divisor, units.divisor)}."
    ]
    if ratio.unit and units.factor is None:
        sentences.append("Its unit is the config's label, and nothing was converted into it.")
    return sentences


def _of_stock(stock: Stock, depth: str, densest_mass: float | None) -> list[str]:
    subject = f"The mass of {stock.concentration} per area"
    formula = f"It is the sum over layers of {stock.concentration} times the mass of fine earth."
    if not stock.soil_mass:
        return [f"{subject}, {depth}.", formula, _fine_earth(stock)]
    if stock.soil_mass != "densest":
        extent = f"in the top {stock.soil_mass:,.0f} t/ha of fine earth"
    else:
        mass = f"the top {densest_mass:,.0f} t/ha" if densest_mass else "an equal mass"
        extent = (
            f"in {mass} of fine earth. That is what the densest core of the rounds compared holds "
            f"{depth}, as far as all cores reach it"
        )
    interpolation = f"Between layers it is interpolated {_INTERPOLATION[stock.interpolation]}."
    return [f"{subject}, {extent}.", formula, _fine_earth(stock), interpolation]


def _fine_earth(stock: Stock) -> str:
    """Say how the mass of fine earth in a layer was found."""
    if stock.dry_mass:
        cores = "one core" if stock.cores == 1 else f"{stock.cores} cores"
        return (
            f"The fine earth is the dry mass ({stock.dry_mass}) over the area of {cores} of "
            f"{stock.diameter:g} cm diameter."
        )
    kind = (stock.density_of or "").replace("_", " ")
    stones = "with no allowance for stones"
    if stock.stones:
        stones = f"less the share of stones by {stock.stones_by} ({stock.stones})"
    density = f"the bulk density of the {kind} ({stock.density})"
    return f"The fine earth is {density} times the thickness, {stones}."
