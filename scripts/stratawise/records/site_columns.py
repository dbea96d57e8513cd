"""Names of columns in a plan's `sample.csv` that many packages read."""

# Marks the sites whose soil also goes to the lab, in a survey with a sensor.
ASSAY = "assay"
