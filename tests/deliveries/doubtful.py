"""Deliveries that only the user can settle, so that the run stops and asks."""

from deliveries.parts import (
    AS_STOCK,
    BY_DEPTH,
    CORES,
    OF_FINE_EARTH,
    ORE_GRADE,
    OVER_RANGE,
    SITES,
    SOC,
    STOCK,
    STOCKS,
    WET,
    WITHOUT_S005,
    ZINC,
    Delivery,
    as_ods,
    as_xls,
    at_s005,
    changed,
    for_file,
    for_round,
    hide_old_sheet,
    hide_row,
    layers,
    table,
    times,
    with_xml,
    zinc,
    zipped,
)
from lab import as_csv, workbook

ASKED_ABOUT = {
    "cores that end early": Delivery(
        [["Sampling depth: 0-10 cm"], [], *CORES],
        {"stock": times(1 / 3, STOCK)},
        AS_STOCK,
        asks="ends at 10 cm in every core",
        answer=for_round(short_cores="bedrock"),
    ),
    "two depths in a title": Delivery(
        [["Cores of 0-10 and 10-30 cm"], [], *CORES],
        **STOCKS,
        asks="several layers",
        answer=for_file(depth=[0, 30]),
    ),
    "depths that may be inches": Delivery(
        layers("top|bottom", [0, 6], [6, 12]),
        **STOCKS,
        asks="end at 6, 12, with no unit",
        answer={"field": {"depth_unit": "in"}},
    ),
    "depths in remarks": Delivery(
        layers("Notes", ["topsoil 0-10 cm"], ["10-30 cm, stony"]),
        **STOCKS,
        asks="speaks of a depth",
        answer={"field": {"columns": {"depth": "Notes"}}},
    ),
    "a hidden row": Delivery(
        changed(zinc(), hide_row),
        asks="row 6: hides 1 result of zinc",
        answer={"field": {"qualifiers": {"hidden": "detected"}}},
    ),
    "a hidden sheet": Delivery(
        {"lab.xlsx": workbook({"A": zinc(), "Sheet2": zinc(WET)}, hide_old_sheet)},
        asks="hides 12 results",
        answer={"field": {"qualifiers": {"hidden": "rejected"}}},
    ),
    "a withdrawn sheet": Delivery(
        {"lab.xlsx": workbook({"A": zinc(), "Superseded": zinc(WET)})},
        asks='says "Superseded" of zinc. It marks 12 results',
        answer={"field": {"qualifiers": {"Superseded": "rejected"}}},
    ),
    "a formula that was never calculated": Delivery(
        {
            "lab.xlsx": with_xml(
                workbook({"A": zinc(at_s005("=300+10", ZINC))}), rb"<v ?/>|<v></v>", b"<v>0</v>"
            )
        },
        {"zinc": WITHOUT_S005},
        asks="formula with no result",
        answer={"field": {"missing": ["#UNCALCULATED"]}},
    ),
    "a stock of zero": Delivery(
        table("site_id|stock", 0),
        {"stock": [0] * 12},
        asks="zero at every site",
        answer=for_round(confirmed={"stock": "lab.csv"}),
    ),
    "one share over 100%": Delivery(
        table("site_id|soc (%)", at_s005(350, SOC)),
        {"soc": SOC},
        asks="row 6: soc cannot be 350 %",
        answer=for_file(replace={"350": "3.5"}),
    ),
    "a batch in another unit": Delivery(
        {
            "a.csv": table("site_id|zinc (mg/kg)", ZINC[6:], ids=SITES[6:]),
            "b.csv": table("site_id|zinc", times(1000, ZINC))[:7],
        },
        asks=r"^b.csv: zinc has a median of .* in 6 results, against 115.3 in a.csv.*in ug/kg",
        answer=for_file("b.csv", units_of={"zinc": "ug/kg"}),
    ),
    "a unit per volume": Delivery(
        table("site_id|analyte|result|Unit", "zinc", ZINC, at_s005("mg/L", "mg/kg")),
        {"zinc": WITHOUT_S005},
        asks="measure different things",
        answer=for_file(keep="Unit != 'mg/L'"),
    ),
    "a unit per volume in the title": Delivery(
        [["Results in mg/L of extract"], [], *table("site_id|zinc", ZINC)],
        asks="speaks of mg/L",
        answer=for_file(units_of={"zinc": "mg/kg"}),
    ),
    "a title's unit that cannot be that of all": Delivery(
        [["Results in mg/kg"], [], *table("site_id|zinc|soc", ZINC, SOC)],
        {"zinc": ZINC, "soc": SOC},
        asks="no unit for soc",
        answer=for_file(units_of={"soc": "%"}),
    ),
    "a unit in a remark": Delivery(
        zinc(at_s005(0.031, ZINC), Comment=at_s005("reported in %")),
        asks='says "reported in %"',
        answer=for_file(replace={"0.031": "310"}, qualifiers={"reported in %": "detected"}),
    ),
    "wet weight in a column": Delivery(
        zinc(Basis="Wet"), asks='"Basis" says that zinc is by wet', answer=for_file(basis="dry")
    ),
    "stones by mass for stones by volume": Delivery(
        table("site_id|soc (%)|bd|stones (% w/w)", SOC, 2.6, 50),
        {"stock": STOCK},
        {
            "stock": {
                "depth": [0, 30],
                "stock": OF_FINE_EARTH | {"stones": "stones", "stones_by": "volume"},
            }
        },
        asks="stones is by mass",
        answer=for_file(units_of={"stones": "% v/v"}),
    ),
    "two files that differ": Delivery(
        {"a.csv": zinc(at_s005(930, ZINC)), "b.csv": [zinc()[0], ["S005", 310]]},
        asks="differ in 1 result",
        answer=for_round(corrects={"b.csv": "a.csv"}),
    ),
    "two columns that differ": Delivery(
        table("site_id|zinc|zinc", ZINC, WET),
        asks="column 2 .* and column 3 .* both give zinc",
        answer={"field": {"irrelevant": "column 3"}},
    ),
    "two methods": Delivery(
        zinc(WET, Method="XRF") + zinc(Method="ICP")[1:],
        asks="not measured in one way",
        answer=for_file(keep="Method != 'XRF'"),
    ),
    "flags beside two analytes": Delivery(
        table("site_id|zinc|Lead|flag", ZINC, ZINC, at_s005("<")),
        asks="beside several columns",
        answer={"field": {"irrelevant": "flag"}},
    ),
    "an id that may be a site": Delivery(
        table("site_id|zinc", ZINC, ids=at_s005("Site five", SITES)),
        asks="which sample Site five is",
        answer={"field": {"replace": {"Site five": "S005"}}},
    ),
    "ids that would merge": Delivery(
        zinc() + table("", WET, ids=[f"OLD-{site}" for site in SITES])[1:],
        asks="have other rows too",
        answer={"field": {"qc": "OLD-*"}},
    ),
    "a replicate with no id": Delivery(
        [*zinc(), ["", ZINC[-1]]], asks="has no site_id", answer=for_file(fill_down=True)
    ),
    "a word that may be a result": Delivery(
        zinc(at_s005("trace", ZINC)),
        asks="what it stands for",
        answer={"field": {"replace": {"trace": "310"}}},
    ),
    "rows of an earlier year": Delivery(
        zinc(sampled_on="2027-04-12") + zinc(WET, sampled_on="2022-04-20")[1:],
        asks="sampled on 2022-04-20",
        answer=for_file(keep="sampled_on != '2022-04-20'"),
    ),
    "a row for each result, with two columns of numbers": Delivery(
        table("site_id|Element|Soln Conc|Corr Con", "zinc", WET, ZINC),
        asks="as value the one with the results: Soln Conc, Corr Con",
        answer={"field": {"columns": {"analyte": "Element", "value": "Corr Con"}}},
    ),
    "a limit under an unknown header": Delivery(
        table("site_id|analyte|result|LABDL|REPDL", "zinc", at_s005("ND", ZINC), 10, 50),
        {"zinc": at_s005(25, ZINC)},
        asks='"LABDL", "REPDL" may hold it',
        answer={"field": {"columns": {"detection_limit": "REPDL"}}},
    ),
    "an unknown word after a unit": Delivery(
        table("site_id|zinc (mg/kg ka)", ZINC),
        asks="If its last word says how the soil was weighed",
        answer={"field": {"units": {"mg/kg ka": "mg/kg dry"}}},
    ),
    "depths in words": Delivery(
        table("site_id|Lager|soc (%)", "matjord", SOC),
        {"soc": SOC},
        BY_DEPTH,
        settings={"columns": {"depth": "Lager"}},
        asks='"matjord" in column "Lager" is no range of depths',
        answer={"field": {"replace": {"matjord": "0-30"}}},
    ),
    "numbers without their letter": Delivery(
        table("Sample ID|zinc", ZINC, ids=list(range(1, 13))),
        asks="If you know that 1 is site S001",
        answer=for_file(ids="{number}"),
    ),
    "one number without its letter": Delivery(
        table("site_id|zinc", ZINC, ids=at_s005(5, SITES)),
        asks="If you know that 5 is site S005",
        answer=for_file(ids="{number}"),
    ),
    "words in brackets above a unit": Delivery(
        [["site_id", "zinc (aqua regia extractable)"], ["Units", "mg/kg"], *zinc()[1:]],
        asks="may be a special kind of zinc",
        answer={"field": {"analytes": {"zinc": "zinc (aqua regia extractable)"}}},
    ),
    "a symbol among other words": Delivery(
        table("site_id|DTPA Zn ppm|Total Zn ppm", WET, ZINC),
        asks='zinc may be "DTPA Zn ppm", "Total Zn ppm"',
        answer={"field": {"analytes": {"zinc": "Total Zn ppm"}}},
    ),
    "over range, and again under another name": Delivery(
        table("site_id|zinc (ppm)|Ore grade (%)", OVER_RANGE, ORE_GRADE),
        asks='If column "Ore grade .*" has its second measurement',
        answer={"field": {"analytes": {"zinc": ["zinc", "Ore grade (%)"]}}},
    ),
    "a condition on a column that is not there": Delivery(
        [*table("site_id|analyte|result|unit", "zinc", ZINC, "mg/kg"), ["S001", "zinc", 4, "ug/l"]],
        settings={"keep": "matrix == 'soil'"},
        asks="no file has the columns of .* one of site_id, analyte",
        answer={"field": {"keep": "unit != 'ug/l'"}},
    ),
    "another sample with no id": Delivery(
        [
            *table("site_id|lab_id|analyte|result", [f"L{k}" for k in range(12)], "zinc", ZINC),
            ["", "L99", "cadmium", 50],
        ],
        asks="has no site_id",
        answer=for_file(keep="site_id != ''"),
    ),
    "organic carbon as of peat": Delivery(
        table("site_id|soc", times(10, SOC)),
        {"soc": SOC},
        asks="would in % be that of peat",
        answer=for_file(units_of={"soc": "g/kg"}),
    ),
    "another client's result that equals one of ours": Delivery(
        {"a.csv": zinc(), "b.csv": [["Well", "zinc (mg/kg)", "cadmium"], ["W1", ZINC[0], 50]]},
        asks="b.csv: has no column site_id",
        answer={"field": {"files": {"b.csv": {"columns": {"site_id": "Well"}, "qc": "W1"}}}},
    ),
    "another client's file in a zip": Delivery(
        {"a.zip": zipped({"x/a.csv": as_csv(zinc()), "x/b.csv": "Sample,zinc\nW1,3\nW2,4"})},
        asks='list "a.zip/x/b.csv" in `field.ignore`',
        answer={"field": {"ignore": "b.csv"}},
    ),
}
ASKED_ABOUT |= {
    f"a hidden {part} {write.__name__}": Delivery(
        write(zinc(), part),
        asks=f"hides {count} of zinc",
        answer={"field": {"qualifiers": {"hidden": "detected"}}},
    )
    for write in (as_xls, as_ods)
    for part, count in {"row": "1 result", "column": "12 results", "sheet": "12 results"}.items()
}
