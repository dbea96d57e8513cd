# Times an installed peer package. The last line printed is its seconds, then its result.
arguments <- commandArgs(trailingOnly = TRUE)
package <- arguments[1]
suppressMessages(library(package, character.only = TRUE))
listed <- function(k) strsplit(arguments[k], ",")[[1]]
timed <- function(work) {
  seconds <- system.time(result <- work)[["elapsed"]]
  list(seconds = seconds, result = result)
}
set.seed(1)

if (package == "SamplingStrata") {
  units <- read.csv(arguments[2])
  targets <- listed(3)
  by <- if (arguments[4] == "-") targets else listed(4)
  units$id <- seq_len(nrow(units))
  units$area <- if (arguments[9] == "-") 1 else units[[arguments[9]]]
  domains <- max(units$area)
  limits <- data.frame(DOM = "DOM1", matrix(as.numeric(arguments[6]), domains, length(targets)), seq_len(domains))
  names(limits) <- c("DOM", paste0("CV", seq_along(targets)), "domainvalue")
  settings <- list(errors = limits, iter = 50, pops = 20, nStrata = rep(as.integer(arguments[7]), domains),
                   showPlot = FALSE, writeFiles = FALSE, parallel = FALSE)
  if (arguments[5] == "-") {
    settings <- c(settings, method = "continuous", list(framesamp = buildFrameDF(units, "id", by, targets, "area")))
  } else {
    frame <- buildFrameSpatial(units, "id", by, targets, paste0(targets, "_var"), "x", "y", "area")
    settings <- c(settings, method = "spatial", kappa = 1, list(
      framesamp = frame, range = as.numeric(listed(5)), fitting = rep(as.numeric(arguments[8]), length(targets))))
  }
  setwd(tempdir())
  found <- timed(sum(do.call(optimStrata, settings)$aggr_strata$SOLUZ))
} else if (package == "gstat") {
  points <- read.csv(arguments[2])
  cells <- read.csv(arguments[3])
  found <- timed(mean(krige(z ~ dem, ~ x + y, points, cells, vgm(20, "Exp", 5000, 10), debug.level = 0)$var1.pred))
} else if (package == "BalancedSampling" && length(arguments) > 2) {
  units <- matrix(readBin(arguments[2], "double", 7e6), ncol = 7)
  p <- rep(2e-4, 1e6)
  found <- timed(replicate(20, lcube(p, units[, 1:2], cbind(p, units[, 3:7]))))
  found$seconds <- found$seconds / 20
} else if (package == "BalancedSampling") {
  xy <- matrix(readBin(arguments[2], "double", 2e6), ncol = 2)
  found <- timed(replicate(5, lpm2(200, xy)))
  found$seconds <- found$seconds / 5
} else if (package == "spcosa") {
  cells <- read.csv(arguments[2])
  sp::gridded(cells) <- ~ x + y
  found <- timed(getObjectiveFunctionValue(stratify(cells, nStrata = 20, nTry = 10, equalArea = TRUE)))
}
cat("\n", found$seconds, format(found$result, digits = 10), "\n")
