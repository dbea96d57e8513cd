"""Deliveries that are refused, and mended by the first line of advice."""

import numpy as np
from openpyxl.comments import Comment

from deliveries.parts import (
    CADMIUM,
    LAYERED,
    METALS,
    ORE_CERTIFICATE,
    SITES,
    SOC,
    STOCKS,
    WET,
    WITHOUT_S005,
    ZINC,
    Delivery,
    at_s005,
    changed,
    layers,
    setter,
    table,
    times,
    zinc,
)
from lab import workbook

MENDED_BY_FIRST_ADVICE = {
    "the symbols of elements": Delivery(
        table("site_id|Cd_ppm|Zn Concentration|Zn Error1s", CADMIUM, ZINC, 4), METALS
    ),
    "a row for each result, under unknown headers": Delivery(
        table("Prov|Analys|Resultat|Status", "zinc", ZINC, "Authorised")
    ),
    "a row for each result, under symbols": Delivery(table("site_id|analyte|result", "Zn", ZINC)),
    "a blank's row that has the mapped name": Delivery(
        [*table("Prov|Analys|Resultat", "ZN", ZINC), ["Blank", "ZN", 0]],
        settings={"analytes": {"zinc": "ZN"}},
    ),
    "leachates in a turned certificate": Delivery(
        [
            ["Probe", "", "", *SITES],
            ["Parameter", "Einheit", "Methode"],
            ["zinc", "mg/kg TS", "DIN 1", *ZINC],
            ["cadmium", "mg/kg TS", "DIN 1", *CADMIUM],
            ["zinc", "mg/l", "DIN 2", *[0.03] * 12],
            ["cadmium", "mg/l", "DIN 2", *[0.01] * 12],
        ],
        METALS,
    ),
    "wet weight in French": Delivery(table("site_id|zinc (mg/kg MB)|Moisture (%)", WET, 20)),
    "two words for no result": Delivery(
        zinc(["I.S.", "L.N.R.", "x", *ZINC[3:]]),
        {"zinc": [np.nan] * 3 + ZINC[3:]},
        settings={"missing": "x"},
    ),
    "two rows for comparison": Delivery(
        [zinc()[0], ["Screening level", 200], ["Guideline", 300], ["Z9", 1], *zinc()[1:]],
        settings={"qc": "Z9"},
    ),
    "a symbol over two methods": Delivery(ORE_CERTIFICATE),
    "wet weight after a unit without brackets": Delivery(
        table("site_id|zinc mg/kg wet|Moisture (%)", WET, 20)
    ),
    "leachates among the results": Delivery(
        table("site_id|analyte|result|unit", "zinc", ZINC, "mg/kg")
        + table("", "zinc", 4, "ug/l")[1:4]
    ),
    "a rejected result and its re-run": Delivery(
        [
            *zinc(at_s005(930, ZINC), Comment=at_s005("failed digest, do not use")),
            ["S005", 310, "re-run, first result rejected"],
        ]
    ),
    "a re-run by its remark": Delivery(
        [*zinc(at_s005(930, ZINC), Notes=at_s005("see re-run")), ["S005", 310, "re-analysed"]]
    ),
    "a re-run by its id": Delivery([*zinc(at_s005(930, ZINC)), ["S005 RE", 310]]),
    "a partial reissue": Delivery(
        {"lab.csv": zinc(at_s005(930, ZINC)), "a_rev2.csv": [zinc()[0], ["S005", 310]]},
        warns="S005 from 930 to 310",
    ),
    "an amended sheet": Delivery(
        {
            "lab.xlsx": workbook(
                {"B": [["Amended results"], [], *zinc()[:7]], "A": zinc(at_s005(930, ZINC))}
            )
        }
    ),
    "a rejection in a comment": Delivery(
        changed(zinc(), setter("B6", comment=Comment("Ann:\nrejected", "Ann"))),
        {"zinc": WITHOUT_S005},
    ),
    "a rejection in a footnote": Delivery(
        [*zinc(), ["Note: the result for S005 has been withdrawn."]], {"zinc": WITHOUT_S005}
    ),
    "a rejection of one analyte": Delivery(
        table("site_id|zinc|cadmium|Remarks", ZINC, CADMIUM, at_s005("zinc invalid")),
        {"zinc": WITHOUT_S005, "cadmium": CADMIUM},
    ),
    "wet weight in the title": Delivery(
        [["Results are on an as-received basis."], [], *zinc(WET, **{"moisture (%)": 20})]
    ),
    "wet weight on the cover": Delivery(
        {
            "lab.xlsx": workbook(
                {"Notes": [["Not corrected for moisture"]], "A": zinc(WET, **{"Dry matter %": 80})}
            )
        }
    ),
    "wet weight in the unit of a long table": Delivery(
        table("site_id|analyte|result|unit", "zinc", WET, "mg/kg ww")
        + table("", "Moisture", 20, "%")[1:]
    ),
    "wet weight in a German unit": Delivery(
        table("site_id|zinc (mg/kg OS)|Trockensubstanz (%)", WET, 80)
    ),
    "a share over 100%": Delivery(table("site_id|soc", times(1e4, SOC)), {"soc": SOC}),
    "a unit for one of two files": Delivery(
        {
            "a.csv": table("site_id|soc", SOC)[:7],
            "b.csv": [
                ["All results in g/kg"],
                *table("site_id|soc", times(10, SOC[6:]), ids=SITES[6:]),
            ],
        },
        {"soc": SOC},
    ),
    "a density in kg/m3": Delivery(table("site_id|soc (%)|bd", SOC, 1300), **STOCKS),
    "metres": Delivery(layers("top|bottom", [0, 0.1], [0.1, 0.3]), **STOCKS),
    "a depth that became a date": Delivery(layers("depth", ["0-10"], ["2027-10-30"]), **LAYERED),
    "two depths that became dates": Delivery(
        layers("depth", ["0-5"], ["10-May"], ["Oct-30"]), **LAYERED
    ),
    "a letter for a digit": Delivery(table("site_id|zinc", ZINC, ids=at_s005("SO05", SITES))),
    "a row of guidelines": Delivery([zinc()[0], ["Guideline value", 200], *zinc()[1:]]),
    "ids of two forms": Delivery(
        table("site_id|zinc", ZINC, ids=[f"{'AB'[k % 2]}-{site}" for k, site in enumerate(SITES)])
    ),
    "a sample that was too small": Delivery(zinc(at_s005("I.S.", ZINC)), {"zinc": WITHOUT_S005}),
    "a code for no value": Delivery(zinc(at_s005(-9999, ZINC)), {"zinc": WITHOUT_S005}),
    "a sample type of the lab's own": Delivery(zinc(sample_type="Peat")),
    "spikes in an unknown column": Delivery([*zinc(Art="Soil"), ["S005", 900, "Spike"]]),
}
