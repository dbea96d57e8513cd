# Paths start at the study's folder. Lines behind a # are options; remove the # to use one.

study:
  name: My survey
  # crs: "EPSG:28992"          # default: that of the first raster
  seed: 1                      # the same seed draws the same sample

frame:                         # the population, and what is known everywhere in it
  covariates:
    elevation: data/elevation.tif
    # soil: {path: data/soil.tif, categorical: true}
  # boundary: data/field.gpkg  # enough on its own for geographic strata
  # exclude: [{path: data/roads.gpkg, buffer: 10}]
  # resolution: 20             # metres
  # domain: soil               # each of its classes must then meet the limits
  # table: {path: data/units.csv, x: x, y: y}   # a list of units, instead of a grid

prior:                         # earlier measurements, with a column for each modelled target
  path: data/points.csv
  x: x
  y: y

targets:
  carbon:
    unit: t/ha
    model: auto                # chooses the transform, the covariates and the form
    precision: {cv: 0.05}      # or {se: 2}, or {margin: 4, confidence: 0.9}
  # ph: {}                     # only to be measured

strata:
  method: optimal              # or bounds, atomic, cum_root_f, kmeans, geographic, cross, given, none
  count: auto

allocation:
  method: bethel               # or proportional, neyman, cost, equal
  min_per_stratum: 3
  # waves: 2                   # meet the limits nine times in ten, with a second visit if need be
  # assurance: 0.9             # or do so in one visit, with more sites
  # n: 40                      # a fixed sample size, or `budget` with `cost` and `overhead`

selection:
  method: balanced             # or local_pivotal, random, random_with_replacement, composite
  # balance: [carbon, elevation]  # the targets, then a few covariates
  # margins: [soil]            # each of its classes gets its share of the sites

# field:                       # how the lab's files are read
#   columns: {site_id: Sample name}
#   analytes: {carbon: SOC stock}

# reporting:
#   thresholds: {carbon: [50]}
