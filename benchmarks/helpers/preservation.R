# WGCNA's Z summary of each module. Usage: Rscript preservation.R FOLDER
suppressMessages(library(WGCNA))
folder <- commandArgs(trailingOnly = TRUE)[1]
read <- function(name) read.csv(file.path(folder, name), check.names = FALSE)
cohorts <- list(discovery = list(data = read("discovery.csv")), second = list(data = read("second.csv")))
found <- modulePreservation(
  cohorts, list(discovery = read("modules.csv")$module),
  referenceNetworks = 1, networkType = "signed", nPermutations = 20, randomSeed = 1,
  savePermutedStatistics = FALSE, maxGoldModuleSize = 100, verbose = 0
)
write.csv(found$preservation$Z[[1]][[2]], file.path(folder, "z.csv"))
