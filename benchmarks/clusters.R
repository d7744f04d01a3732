# Rscript clusters.R table NAME OUT: a labelled table from an R package, its class first.
# Rscript clusters.R teigen IN OUT K: the labels of teigen's best model by BIC.
arguments <- commandArgs(trailingOnly = TRUE)

# The class and the numeric columns of the complete rows.
labelled <- function(package, names, class, without = NULL) {
  table <- do.call(rbind, lapply(names, function(x) get(data(list = x, package = package))))
  measured <- Filter(is.numeric, table[setdiff(names(table), c(class, without))])
  na.omit(cbind(table[class], measured))
}

if (arguments[1] == "table") {
  table <- switch(arguments[2],
    athletes = labelled("sn", "ais", "sex"),
    banknote = labelled("mclust", "banknote", "Status"),
    biopsy = labelled("MASS", "biopsy", "class"),
    fish = labelled("rrcov", "fish", "Species"),
    glass = labelled("mlbench", "Glass", "Type"),
    haemophilia = labelled("rrcov", "hemophilia", "gr"),
    penguins = labelled("palmerpenguins", "penguins", "species", without = "year"),
    pima = labelled("MASS", c("Pima.tr", "Pima.te"), "type"),
    thyroid = labelled("mclust", "thyroid", "Diagnosis"),
    vehicle = labelled("mlbench", "Vehicle", "Class")
  )
  write.csv(table, arguments[3], row.names = FALSE)
} else {
  set.seed(0)
  rows <- read.csv(arguments[2], header = FALSE)
  fit <- teigen::teigen(rows, Gs = as.integer(arguments[4]), verbose = FALSE)
  write.table(fit$classification, arguments[3], row.names = FALSE, col.names = FALSE)
}
