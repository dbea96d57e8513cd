# The Meuse example. Paths start at the study's folder; the data's credit is in data/meuse.
study: {name: Meuse flood plain, crs: "EPSG:28992", seed: 314}

frame:
  covariates:
    dist: data/meuse/dist.tif
    soil: {path: data/meuse/soil.tif, categorical: true}

prior: {path: data/meuse/points.csv, x: x, y: y}

targets:
  zinc: {unit: mg/kg, transform: log, trend: [sqrt(dist)], precision: {cv: 0.05}}
  cadmium: {unit: mg/kg, model: auto, precision: {cv: 0.10}}

strata: {method: optimal, count: auto}
allocation: {method: bethel, min_per_stratum: 3}
selection: {method: local_pivotal}
