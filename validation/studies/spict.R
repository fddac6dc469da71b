# Fit SPiCT's bundled stocks under priors that pyjabba can match, and save each fit with its advice.
# Usage: Rscript spict.R FOLDER STOCK...
suppressMessages(library(spict))
arguments <- commandArgs(trailingOnly = TRUE)

with_priors <- function(inp) {
  inp$priors <- list(
    logr = c(log(0.3), 0.7), logK = c(log(8 * max(inp$obsC)), 1), logbkfrac = c(log(0.7), 0.5),
    logsdb = c(log(0.1), 0.5), logsdf = c(log(0.3), 1),
    logn = c(0, 1, 0), logalpha = c(0, 1, 0), logbeta = c(0, 1, 0)
  )
  inp$ini <- list(logn = log(2), logsdc = log(0.1))
  inp$phases <- list(logn = -1, logsdc = -1)
  last <- max(inp$timeC)
  inp$maninterval <- last + c(2, 3)
  inp
}

summarised <- function(inp, dteuler, msytype) {
  fit <- fit.spict(c(inp, dteuler = dteuler, msytype = msytype), verbose = FALSE)
  ices <- spict:::make.man.inp(fit, breakpointB = 0.5, limitB = 0.3, verbose = FALSE)
  mode <- function(name) get.par(name, fit, exp = TRUE)[, 2]
  last <- floor(fit$inp$time) == max(inp$timeC)
  row <- data.frame(
    dteuler, msytype, converged = fit$opt$convergence == 0, K = mode("logK"), r = mode("logr"),
    MSY = mode("logMSY"), stock = mode("logBBmsy")[last][1],
    harvest = mean(mode("logFFmsy")[last]), advice = calc.tac(fit, ices, fractileCatch = 0.35),
    median_catch = calc.tac(fit, ices), start_stock = mode("logBmBmsy"),
    current_harvest = mode("logFm") / mode("logFmsy"), multiplier = ices$ffac
  )
  list(fit = fit, row = row)
}

for (stock in arguments[-1]) {
  inp <- with_priors(pol[[stock]])
  runs <- list(summarised(inp, 1 / 16, "s"), summarised(inp, 1, "d"))
  saveRDS(runs[[1]]$fit, file.path(arguments[1], paste0(stock, ".rds")))
  rows <- do.call(rbind, lapply(runs, `[[`, "row"))
  write.csv(rows, file.path(arguments[1], paste0(stock, ".csv")), row.names = FALSE)
}
