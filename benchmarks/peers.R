# Runs one R peer for peers.py: Rscript peers.R METHOD FOLDER [NAME=VALUE ...]
# Reads FOLDER/data.csv; writes one CSV per result, and the seconds that the call took.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
folder <- arguments[2]
pairs <- strsplit(arguments[-(1:2)], "=")
options <- setNames(
  lapply(pairs, function(pair) type.convert(pair[2], as.is = TRUE)),
  vapply(pairs, `[`, "", 1)
)
set.seed(options$seed)
options$seed <- NULL
path <- file.path(folder, "data.csv")
data <- if (file.exists(path)) as.matrix(read.csv(path, header = FALSE))

probabilities <- function(sampler) {
  fit <- do.call(sampler, c(list(data = data, cores = 1, verbose = FALSE), options))
  upper <- unclass(as.matrix(fit$p_links))
  upper[lower.tri(upper)] <- 0
  list(probability = upper + t(upper))
}

run <- switch(method,
  bdgraph = function() probabilities(BDgraph::bdgraph),
  mpl = function() probabilities(BDgraph::bdgraph.mpl),
  ssgraph = function() {
    # Its default start inverts the sample covariance.
    if (nrow(data) <= ncol(data)) options$sig.start <<- diag(ncol(data))
    probabilities(ssgraph::ssgraph)
  },
  modelselection = function() {
    # An iteration is a whole sweep, as it is for the other samplers.
    size <- ncol(data)
    fit <- modelSelection::modelSelectionGGM(data,
      niter = options$iter, updates_per_iter = size, updates_per_column = size, verbose = FALSE
    )
    upper <- matrix(0, size, size)
    upper[t(fit$indexes)] <- fit$margpp
    diag(upper) <- 0
    list(probability = upper + t(upper))
  },
  beam = function() {
    pairs <- beam::cond(beam::beam(data, return.only = "BF", verbose = FALSE))
    score <- diag(0, ncol(data))
    score[cbind(pairs$row, pairs$col)] <- pairs[[3]]
    list(score = score + t(score))
  },
  SILGGM = function() list(score = abs(SILGGM::SILGGM(data)$z_score_precision)),
  mclust = function() {
    if (!is.null(options$start)) {
      options$initialization <- list(hcPairs = mclust::hc(data, options$start, use = "VARS"))
      options$start <- NULL
    }
    fit <- do.call(mclust::Mclust, c(list(data = data, verbose = FALSE), options))
    if (is.null(fit)) stop("mclust could not fit this model")
    covariances <- fit$parameters$variance$sigma
    list(labels = fit$classification - 1, covariances = t(matrix(covariances, ncol(data))))
  },
  mlvar = function() {
    # The first column is the person.
    table <- as.data.frame(data)
    fit <- mlVAR::mlVAR(table, vars = names(table)[-1], idvar = names(table)[1], verbose = FALSE)
    network <- function(type) mlVAR::getNet(fit, type, nonsig = "hide")
    list(
      temporal = network("temporal"),
      contemporaneous = network("contemporaneous"),
      between = network("between"),
      own_lags = diag(fit$results$Beta$mean[, , 1])
    )
  },
  mlvar_effects = function() {
    # The first columns are the person, the day and the beep. The others are in standard units.
    table <- as.data.frame(data)
    found <- mlVAR::mlVAR(table,
      vars = names(table)[-(1:3)], idvar = "V1", dayvar = "V2", beepvar = "V3",
      scale = FALSE, verbose = FALSE
    )$results
    list(
      lags = t(found$Beta$mean[, , 1]),
      covariance = found$Theta$cov$mean,
      between = found$Omega_mu$cov$mean
    )
  },
  simulate = function() {
    drawn <- do.call(BDgraph::bdgraph.sim, options)
    list(rows = drawn$data, graph = unclass(drawn$G))
  },
  bfi = function() list(rows = as.matrix(psych::bfi[, 1:25])),
  genes = function() list(rows = get(data("geneExpression", package = "BDgraph"))),
  stocks = function() {
    stocks <- get(data("stockdata", package = "huge"))
    list(rows = stocks$data[, stocks$info[, 2] %in% c("Energy", "Financials", "Utilities")])
  },
  mlbench = function() {
    table <- get(data(list = options$name, package = "mlbench"))
    list(rows = as.matrix(Filter(is.numeric, table)))
  },
  wdbc = function() list(rows = as.matrix(mclust::wdbc[, -(1:2)]))
)
if (method == "modelselection") invisible(loadNamespace("modelSelection"))
if (method == "mclust") suppressMessages(library(mclust))
if (method %in% c("bdgraph", "mpl", "ssgraph")) invisible(loadNamespace("BDgraph"))
if (method %in% c("beam", "SILGGM")) invisible(loadNamespace(method))
timing <- system.time(results <- run())
results$seconds <- timing[["elapsed"]]
if (method %in% c("beam", "SILGGM")) results$processor <- timing[["user.self"]] + timing[["sys.self"]]
for (name in names(results)) {
  write.table(results[[name]], file.path(folder, paste0(name, ".out")),
    sep = ",", na = "nan", row.names = FALSE, col.names = FALSE
  )
}
