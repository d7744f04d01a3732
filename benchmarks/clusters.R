# Rscript clusters.R table NAME OUT: a labelled table from an R package, its class first.
# Rscript clusters.R teigen IN OUT K: the labels of teigen's best model by BIC.
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "table") {
  table <- switch(arguments[2],
    banknote = mclust::banknote,
    thyroid = mclust::thyroid,
    diabetes = mclust::diabetes
  )
  write.csv(table, arguments[3], row.names = FALSE)
} else {
  set.seed(0)
  rows <- read.csv(arguments[2], header = FALSE)
  fit <- teigen::teigen(rows, Gs = as.integer(arguments[4]), verbose = FALSE)
  write.table(fit$classification, arguments[3], row.names = FALSE, col.names = FALSE)
}
