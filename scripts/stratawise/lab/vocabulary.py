"""The headers and words of field and lab files that are known without a setting.

They include those of ESdat, EQuIS and the Water Quality Portal.
"""

import re
from collections.abc import Mapping, Sequence

from stratawise.files.sheet_content import STRUCK


def _meaning_by_word(words_by_meaning: Mapping[str, Sequence[str]]) -> dict[str, str]:
    return {word: meaning for meaning, words in words_by_meaning.items() for word in words}


# For each role that a column can have, its usual headers in their order of precedence. They are
# in lower case and without punctuation, as `headings.squeezed` makes them.
HEADERS = {
    "site_id": [
        "siteid",
        "site",
        "sampleid",
        "composite",
        "fieldid",
        "clientid",
        "clientsampleid",
        "samplename",
        "sample",
        "sysloccode",
        "loccode",
        "locationid",
        "monitoringlocationidentifier",
        "samplecode",
        "syssamplecode",
    ],
    "lab_id": [
        "labid",
        "labno",
        "labnumber",
        "labsampleid",
        "labcode",
        "samplecode",
        "syssamplecode",
        "activityidentifier",
        "barcode",
    ],
    "status": ["status"],
    "sampled_on": [
        "sampledon",
        "sampledate",
        "samplingdate",
        "datesampled",
        "sampleddate",
        "sampleddatetime",
        "sampledatetime",
        "dateofsampling",
        "collectiondate",
        "datecollected",
        "collectedon",
        "visitdate",
        "activitystartdate",
        "probenahmedatum",
        "datedeprélèvement",
        "fechademuestreo",
    ],
    "analyte": [
        "analyte",
        "parameter",
        "target",
        "chemicalname",
        "originalchemname",
        "chemname",
        "characteristicname",
        "determinand",
        "analytename",
        "parametername",
    ],
    "value": [
        "value",
        "result",
        "resultvalue",
        "resultnumeric",
        "reportresultvalue",
        "resultmeasurevalue",
    ],
    "unit": [
        "unit",
        "units",
        "uom",
        "resultunit",
        "resultunits",
        "reportresultunit",
        "resultmeasuremeasureunitcode",
    ],
    "qualifier": [
        "qualifier",
        "qualifiers",
        "flag",
        "q",
        "qual",
        "prefix",
        "labqualifier",
        "labqualifiers",
        "validatorqualifiers",
        "interpretedqualifiers",
        "resultdetectionconditiontext",
        "measurequalifiercode",
    ],
    "detected": ["detectflag", "detected", "detect"],
    "non_detect": ["nondetect", "censored", "bdl", "belowlod"],
    "reportable": ["reportableresult", "reportable", "resultstatusidentifier"],
    "detection_limit": [
        "detectionlimit",
        "lod",
        "reportingdetectionlimit",
        "reportinglimit",
        "eql",
        "lor",
        "rl",
        "loq",
        "pql",
        "methoddetectionlimit",
        "mdl",
        "dl",
        "detectionquantitationlimitmeasuremeasurevalue",
    ],
    "limit_unit": [
        "detectionlimitunit",
        "detectionlimitunits",
        "eqlunits",
        "lodunit",
        "lodunits",
        "limitunit",
        "detectionquantitationlimitmeasuremeasureunitcode",
    ],
    "basis": ["basis", "weightbasis", "resultbasis", "reportingbasis", "resultweightbasistext"],
    # Moisture may be a share of the wet or of the dry mass, so only a setting names these.
    "moisture": [],
    "dry_matter": [],
    "replicate": ["replicate", "rep"],
    "qc": [
        "qc",
        "sampletype",
        "sampletypecode",
        "resulttype",
        "resulttypecode",
        "activitytypecode",
        "qctype",
    ],
    "actual_x": ["actualx", "x", "easting"],
    "actual_y": ["actualy", "y", "northing"],
    "actual_lon": ["actuallon", "longitude", "lon", "long", "lng"],
    "actual_lat": ["actuallat", "latitude", "lat"],
}

# The row of headers is told from the rows around it by these.
USUAL_SPELLINGS = [
    "site_id",
    "siteid",
    "site",
    "sample_id",
    "sample",
    "composite",
    "field_id",
    "client_id",
    "sample_name",
    "location_id",
    "samplecode",
    "sys_sample_code",
    "sys_loc_code",
    "monitoringlocationidentifier",
    "status",
    "analyte",
    "parameter",
    "target",
    "chemical_name",
    "originalchemname",
    "characteristicname",
    "value",
    "result",
    "result_value",
    "resultmeasurevalue",
]

# The status that each word stands for. An empty one says that the site has no status yet.
STATUSES = _meaning_by_word(
    {
        "sampled": ["sampled", "ok", "done", "collected"],
        "unreachable": ["unreachable", "inaccessible", "no_access", "refused"],
        "outside": ["outside", "outside_population", "out_of_population", "non_target"],
        "": ["pending", "unused", "not_used"],
    }
)

# What a lab's column of statuses says of its results, as qualifiers.
RESULT_STATUSES = _meaning_by_word(
    {
        "detected": [
            "final",
            "approved",
            "accepted",
            "validated",
            "valid",
            "complete",
            "completed",
            "reported",
            "released",
            "authorised",
            "authorized",
            "preliminary",
        ],
        "rejected": [
            "rejected",
            "invalid",
            "void",
            "cancelled",
            "canceled",
            "withdrawn",
            "superseded",
        ],
    }
)

YES = ("yes", "y", "true", "1", "x")
NO = ("no", "n", "false", "0")

_QC_WORDS = (
    r"(qa|qc|blank|blk|[cis]rm|lcrm|oreas|nist|[ci]c[bv]|std|standard|lcs|spike|control|reference"
    r"|dup|duplicate|runin)"
)
# An id or a sample type with a word of quality control in it, such as "Blank 2" or "S01-DUP".
QC_ID = re.compile(rf"(?i)(.*[\W_])?{_QC_WORDS}([\W_\d].*)?")
# The codes for sample types of quality control, such as MS (matrix spike) or FD (field duplicate).
QC_CODE = re.compile(
    r"(?i)msd?|sd|fd|lr|[lfetrm]b|bs|bd|lcsd|sur|surr|is|sc|(field|lab|interlab)_d|trip_[bs]|"
    "rinsate"
)
# What a column of sample types or of quality control says of an ordinary sample.
ROUTINE_SAMPLE_TYPE = re.compile(
    r"(?i)no?|false|0|ok|pass(ed)?|field|reg(ular)?|trg|normal|primary|original|rep.*|"
    r"sample([ -]routine)?|routine"
    r"|((top|sub|surface |mineral )?soil|sediment|solid|grab|discrete|composite|core|"
    r"bulk)( sample)?"
)

# What each flag beside a result means.
QUALIFIERS = _meaning_by_word(
    {
        "detected": ["", "=", "eq", "j", "j+", "j-", "ok"],
        "non_detect": [
            "<",
            "<=",
            "≤",
            "u",
            "uj",
            "lt",
            "less than",
            "present below quantification limit",
            "below reporting limit",
            "below detection limit",
            "detected not quantified",
        ],
        "above_range": [">", ">=", "≥", "gt", "greater than", "present above quantification limit"],
        "rejected": ["rejected", STRUCK],
    }
)

# For each role whose columns say yes or no, what the answers mean as qualifiers.
YES_NO_QUALIFIERS = {
    "detected": _meaning_by_word({"detected": YES, "non_detect": NO}),
    "non_detect": _meaning_by_word({"non_detect": YES, "detected": NO}),
    "reportable": _meaning_by_word(
        {
            "detected": [*YES, "accepted", "final", "validated", "historical", "preliminary"],
            "rejected": [*NO, "rejected"],
        }
    ),
}
