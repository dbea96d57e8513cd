"""Deliveries that are read as they are."""

from openpyxl.comments import Comment

from deliveries.parts import (
    BY_DEPTH,
    CADMIUM,
    CORES,
    LAYERED,
    METALS,
    MICROGRAMS,
    ORE_CERTIFICATE,
    ORE_GRADE,
    OVER_RANGE,
    PERCENT_FORMAT,
    SITES,
    SOC,
    STOCKS,
    STRIKE,
    SYMBOLS,
    WITHOUT_S005,
    ZINC,
    Delivery,
    ags,
    as_ods,
    as_xls,
    at_s005,
    certificate,
    changed,
    crosstab,
    excel_xml,
    ids_on_first_rows,
    layers,
    layers_in_second_row,
    setter,
    table,
    times,
    web_page,
    with_xml,
    zinc,
    zipped,
)
from lab import as_csv, workbook

READ_AS_THEY_ARE = {
    "a row of units with any label": Delivery(
        certificate(["ME-MS41"] * 2, "SAMPLE|Cd|Zn", ["ppb", "ppm"], times(1000, CADMIUM), ZINC),
        METALS,
        settings=SYMBOLS,
    ),
    "over range, and again in a column": Delivery(ORE_CERTIFICATE, settings=SYMBOLS),
    "both columns mapped": Delivery(
        ORE_CERTIFICATE, settings={"analytes": {"zinc": ["Zn ME-MS41", "Zn Zn-OG46"]}}
    ),
    "the first column mapped with its method": Delivery(
        ORE_CERTIFICATE, settings={"analytes": {"zinc": "Zn ME-MS41"}}
    ),
    "a basis after a unit without brackets": Delivery(
        table("site_id|zinc ug/kg dry weight", times(1000, ZINC))
    ),
    "a turned sheet with the ids' title above the units": Delivery(
        [
            ["", "Sample Name:", *SITES],
            ["Dry Matter", "g/100g as rcvd", *[80] * 12],
            ["Zinc", "ug/kg dry wt", *times(1000, ZINC)],
        ]
    ),
    "layers under a header that stands once": Delivery(
        layers_in_second_row("site_id|soc (%)|", "|0-10 cm|10-30 cm"), {"soc": SOC}, BY_DEPTH
    ),
    "layers under merged headers": Delivery(
        layers_in_second_row("Muestra|CO (%)|CO (%)", "Muestra|0 a 10|10 a 30"),
        {"soc": SOC},
        BY_DEPTH,
        settings={"analytes": {"soc": "CO (%)"}},
    ),
    "layers in a row with a title": Delivery(
        layers_in_second_row("site_id|soc (%)|soc (%)", "Depth|0-10|10-30"), {"soc": SOC}, BY_DEPTH
    ),
    "depths and a unit in Portuguese": Delivery(
        table("site_id|Profundidade|soc (dag/kg)", "0 a 30", SOC), {"soc": SOC}, BY_DEPTH
    ),
    "a crosstab with each sample's limits": Delivery(
        crosstab("ND", "U"), {"zinc": at_s005(25, ZINC)}
    ),
    "a crosstab with a flag for a result": Delivery(crosstab("", "U"), {"zinc": at_s005(25, ZINC)}),
    "a unit for each column of values": Delivery(
        table("site_id|analyte|Digest|Units|result|Units", "zinc", 3, "ppb", ZINC, "ppm")
    ),
    "an instrument's readings, each with its error": Delivery(
        [
            ["site_id", "Duration", "Units", "zinc", "zinc Error", "cadmium"],
            ["", 58, "cps", "", "", ""],
            *table("", 60.1, "ppm", times(0.9, ZINC), 4, CADMIUM)[1:],
            *table("", 60.3, "ppm", times(1.1, ZINC), 5, CADMIUM)[1:],
        ],
        METALS,
    ),
    "an instrument's own checks": Delivery(
        [
            ["Reading", "Sample ID", "zinc (ppm)"],
            [1, "", ""],
            [2, "NIST 2711a", 414],
            [3, "RunIn", 5],
            *[[4 + k, *row] for k, row in enumerate(zinc()[1:])],
        ],
        warns="row 2 has no id and no result",
    ),
    "a struck result in an xls": Delivery(as_xls(zinc(), "struck"), {"zinc": WITHOUT_S005}),
    "a struck result in an ods": Delivery(as_ods(zinc(), "struck"), {"zinc": WITHOUT_S005}),
    "numbers and layers in the ids": Delivery(
        table("Bag|soc (%)", SOC, ids=[f"F-{k:02}_0-30" for k in range(1, 13)]),
        settings={"ids": "F-{number}_{top}-{bottom}", "columns": {"site_id": "Bag"}},
        **LAYERED,
    ),
    "over range, and again under a longer header": Delivery(
        table("site_id|Zn (ppm)|Zn-Rp1 (%)", OVER_RANGE, ORE_GRADE), settings=SYMBOLS
    ),
    "units in a second header": Delivery(
        [["", "zinc"], ["Label", "Concentration [ppb]"], *MICROGRAMS[1:], ["CCV", 10]]
    ),
    "ranges among words": Delivery(layers("Increment", ["A (0-15)"], ["B (15-30)"]), **STOCKS),
    "horizons": Delivery(layers("hzn_top|hzn_bot", [0, 10], [10, 30]), **STOCKS),
    "moisture, and no word on the basis": Delivery(zinc(Moisture=20), warns="taken to be dry"),
    "over range, and again in a row": Delivery(
        [*zinc(OVER_RANGE, Method="ICP"), ["S008", 402, "AAS"]], warns="second measurement"
    ),
    "over range, and again in a file": Delivery(
        {"a.csv": zinc(OVER_RANGE), "b.csv": [["site_id", "zinc (%)"], ["S008", 0.0402]]}
    ),
    "uncertainties": Delivery(zinc([f"{value} ± {value // 10}" for value in ZINC])),
    "relative uncertainties": Delivery(zinc([f"{value} +/- 10%" for value in ZINC])),
    "uncertainties before a unit": Delivery(
        table("site_id|zinc", [f"{value}000 ± 900 ug/kg" for value in ZINC])
    ),
    "inch marks": Delivery(layers("depth", ['0-6"'], ['6-12"']), **STOCKS),
    "inch marks in two columns": Delivery(layers("top|bottom", ['0"', '12"']), **STOCKS),
    "feet": Delivery(layers("depth", ["0-1 ft bgs"]), **STOCKS),
    "inches in the header": Delivery(layers("Depth (inches)", ["0-4"], ["4-12"]), **STOCKS),
    "inches in a footnote": Delivery(
        [*layers("top|bottom", [0, 12]), ["Note: depths are in inches"]], **STOCKS
    ),
    "ids on a core's first row": Delivery(
        ids_on_first_rows(layers("top|bottom", [0, 10], [10, 30])), **STOCKS
    ),
    "ids on a sample's first row": Delivery(
        ids_on_first_rows(
            [["site_id", "analyte", "result"]]
            + [[site, name, METALS[name][k]] for k, site in enumerate(SITES) for name in METALS]
        ),
        METALS,
    ),
    "ids without zeros": Delivery(
        table("site_id|zinc", ZINC, ids=[f"S{k}" for k in range(1, 13)]), warns="S1 for S001"
    ),
    "a depth in each sheet's name": Delivery(
        {"lab.xlsx": workbook({"0-10 cm": CORES, "10-30": CORES})}, **STOCKS
    ),
    "a depth in each file's name": Delivery(
        {"a_0-10cm.csv": CORES, "a_10-30cm.csv": CORES}, **STOCKS
    ),
    "a depth in each title": Delivery(
        {
            "a.csv": [["Stocks to 0-30 cm"], ["Depth:", "0-10 cm"], *CORES],
            "b.csv": [["Subsoil (10 to 30 cm), sieved to 0-2 mm"], *CORES],
        },
        **STOCKS,
    ),
    "a depth above each section": Delivery(
        [CORES[0], ["0-10 cm"], *CORES[1:], ["10-30 cm"], *CORES[1:7], ["Page 2"], *CORES[7:]],
        **STOCKS,
    ),
    "a second header": Delivery([*zinc()[:7], MICROGRAMS[0], *MICROGRAMS[7:]]),
    "a second row of units": Delivery(
        [["site_id", "zinc"], ["", "ppm"], *zinc()[1:7], ["Units", "ppb"], *MICROGRAMS[7:]]
    ),
    "a section of duplicates": Delivery([*zinc(), [], ["Lab duplicates"], ["S001", 130]]),
    "a footnote with each analyte's unit": Delivery(
        [
            *table("site_id|zinc|cadmium", ZINC, times(1000, CADMIUM)),
            ["Note: zinc in mg/kg, cadmium in µg/kg"],
        ],
        METALS,
    ),
    "a unit in a comment on the header": Delivery(
        changed(table("site_id|zinc", times(1000, ZINC)), setter("B1", comment=Comment("ppb", "")))
    ),
    "the usual small print": Delivery(
        [
            ["Samples received 10-12 March 2027, job 27-104"],
            *zinc(),
            ["Results relate only to the samples as received."],
            ["Results are on a dry weight basis unless marked as wet weight."],
            ["Moisture is given on a wet weight basis."],
            ["Key: R = rejected, ww = wet weight"],
            ["Samples will be discarded after 30 days."],
        ]
    ),
    "harmless remarks": Delivery(
        zinc(
            Comment=[
                "roots discarded",
                "wet",
                "stones excluded",
                "not rejected",
                "void at 20 cm",
                "",
            ]
            * 2
        )
    ),
    "a doubt": Delivery(zinc(Comment=at_s005("suspect")), warns='says "suspect"'),
    "a struck result": Delivery(
        changed(zinc(), setter("B6", font=STRIKE)), {"zinc": WITHOUT_S005}, warns="struck"
    ),
    "a struck id": Delivery(changed(zinc(), setter("A6", font=STRIKE)), {"zinc": WITHOUT_S005}),
    "a struck cell of a turned sheet": Delivery(
        changed(list(zip(*zinc(), strict=True)), setter("F2", font=STRIKE)), {"zinc": WITHOUT_S005}
    ),
    "a lab's statuses": Delivery(zinc(Status=at_s005("Rejected", "Final")), {"zinc": WITHOUT_S005}),
    "cells without names": Delivery(
        {"lab.xlsx": with_xml(PERCENT_FORMAT, rb' r="[A-Z]\d+"', b"")}, {"soc": SOC}
    ),
    "attributes in single quotes": Delivery(
        {"lab.xlsx": with_xml(PERCENT_FORMAT, rb' ([rs])="(\w+)"', rb" \1='\2'")}, {"soc": SOC}
    ),
    "a web page": Delivery({"lab.xls": web_page(MICROGRAMS, "Portal export")}),
    "a web page with a struck cell": Delivery(
        {"lab.xls": web_page(zinc(at_s005("<s>930</s>", ZINC)))}, {"zinc": WITHOUT_S005}
    ),
    "Excel's XML": Delivery({"lab.xls": excel_xml(MICROGRAMS)}),
    "AGS4": Delivery({"lab.ags": ags()}, {"zinc": ZINC, "soc": SOC}, BY_DEPTH),
    "a zip": Delivery(
        {
            "lab.zip": zipped(
                {
                    "a.csv": as_csv(zinc()[:7]),
                    "x/b.xlsx": workbook({"A": [MICROGRAMS[0], *MICROGRAMS[7:]]}),
                    "readme.txt": "Thank you for your order.",
                    "__MACOSX/._a.csv": b"\0",
                    "certificate.pdf": b"%PDF",
                }
            )
        }
    ),
    "replicates far apart": Delivery(
        [*zinc(at_s005(500, ZINC)), ["S005", 120]], warns=r"zinc at S005 \(500, 120\)"
    ),
}
