"""The headers and words of field and lab files that are known without a setting.

They include those of ESdat, EQuIS and the Water Quality Portal. Headers are without punctuation.
"""

import re

_LIMITS = (
    "detectionlimit|lod|reportingdetectionlimit|reportinglimit|eql|lor|rl|loq|pql|"
    "methoddetectionlimit|mdl|dl"
)
# For each role, the headers in their order of precedence.
HEADERS = {
    role: text.split("|")
    for role, text in {
        "site_id": "siteid|site|sampleid|composite|fieldid|clientid|clientsampleid|samplename|"
        "sample|sysloccode|loccode|locationid|monitoringlocationidentifier|samplecode|"
        "syssamplecode",
        "lab_id": "labid|labno|labnumber|labsampleid|labcode|samplecode|syssamplecode|"
        "activityidentifier|barcode",
        "status": "status",
        "analyte": "analyte|parameter|target|chemicalname|originalchemname|chemname|"
        "characteristicname|determinand",
        "value": "value|result|resultvalue|resultnumeric|reportresultvalue|resultmeasurevalue",
        "unit": "unit|units|uom|resultunit|resultunits|reportresultunit|"
        "resultmeasuremeasureunitcode",
        "qualifier": "qualifier|qualifiers|flag|q|qual|prefix|labqualifier|labqualifiers|"
        "validatorqualifiers|interpretedqualifiers|resultdetectionconditiontext|"
        "measurequalifiercode",
        "detected": "detectflag|detected|detect",
        "non_detect": "nondetect|censored|bdl|belowlod",
        "reportable": "reportableresult|reportable|resultstatusidentifier",
        "detection_limit": f"{_LIMITS}|detectionquantitationlimitmeasuremeasurevalue",
        "limit_unit": "detectionlimitunit|detectionlimitunits|eqlunits|lodunit|lodunits|"
        "limitunit|detectionquantitationlimitmeasuremeasureunitcode",
        "replicate": "replicate|rep",
        "qc": "qc|sampletype|sampletypecode|resulttype|resulttypecode|activitytypecode|qctype",
        "actual_x": "actualx|x|easting",
        "actual_y": "actualy|y|northing",
        "actual_lon": "actuallon|longitude|lon|long|lng",
        "actual_lat": "actuallat|latitude|lat",
    }.items()
}
# By these the header is told from the rows around it.
USUAL_SPELLINGS = [
    *(
        "site_id",
        "siteid",
        "site",
        "sample_id",
        "composite",
        "field_id",
        "client_id",
        "sample_name",
    ),
    *("samplecode", "sys_sample_code", "sys_loc_code", "monitoringlocationidentifier", "status"),
    *("analyte", "parameter", "target", "chemical_name", "originalchemname", "characteristicname"),
    *("value", "result", "result_value", "resultmeasurevalue"),
]
STATUSES = {
    **dict.fromkeys(["sampled", "ok", "done", "collected"], "sampled"),
    **dict.fromkeys(["unreachable", "inaccessible", "no_access", "refused"], "unreachable"),
    **dict.fromkeys(
        ["outside", "outside_population", "out_of_population", "non_target"], "outside"
    ),
    **dict.fromkeys(["pending", "unused", "not_used"], ""),
}
_QC_WORDS = r"(qa|qc|blank|blk|crm|std|standard|lcs|spike|control|reference|dup|duplicate)"
QC_ID = re.compile(rf"(?i)(.*[\W_])?{_QC_WORDS}([\W_\d].*)?")
QC_CODE = re.compile(
    r"(?i)msd?|sd|fd|lr|[lfetrm]b|bs|bd|lcsd|sur|surr|is|sc|(field|lab|interlab)_d|trip_[bs]|"
    "rinsate"
)
YES, NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0")
ROUTINE = re.compile(
    r"(?i)no?|false|0|ok|pass(ed)?|field|reg(ular)?|trg|normal|primary|original|rep.*|"
    r"sample([ -]routine)?|routine"
    r"|((top|sub|surface |mineral )?soil|sediment|solid|grab|discrete|composite|core|"
    r"bulk)( sample)?"
)
QUALIFIERS = {
    **dict.fromkeys(["", "=", "eq", "j", "j+", "j-", "ok"], "detected"),
    **dict.fromkeys(["<", "<=", "≤", "u", "uj", "lt", "less than"], "non_detect"),
    **dict.fromkeys(["present below quantification limit", "below reporting limit"], "non_detect"),
    **dict.fromkeys(["below detection limit", "detected not quantified"], "non_detect"),
    **dict.fromkeys(
        [">", ">=", "≥", "gt", "greater than", "present above quantification limit"], "above_range"
    ),
}
# Columns of yes and no, by their role.
SWITCHES = {
    "detected": dict.fromkeys(YES, "detected") | dict.fromkeys(NO, "non_detect"),
    "non_detect": dict.fromkeys(YES, "non_detect") | dict.fromkeys(NO, "detected"),
    "reportable": dict.fromkeys(
        [*YES, "accepted", "final", "validated", "historical", "preliminary"], "detected"
    )
    | dict.fromkeys([*NO, "rejected"], "rejected"),
}
