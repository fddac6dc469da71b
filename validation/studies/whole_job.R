# An assessment of bigeye tuna. whole_job.py runs it as it is, and again without what is pyjabba's.
library(JABBA)
side <- commandArgs(TRUE)[1]
peels <- seq_len(as.integer(commandArgs(TRUE)[2]))
seed <- as.integer(commandArgs(TRUE)[3])
lap <- function() writeLines(c("", "LAP")) # R writes its output at once
tables <- lapply(c("catch.csv", "cpue.csv", "se.csv"), read.csv)

# R2jags shuffles the draws that JABBA keeps, so those of its first run are noted by chain.
by_chain <- NULL
note <- function(run) if (is.null(by_chain)) by_chain <<- run$BUGSoutput$sims.array[, , nodes]
nodes <- c("K", "r", "sigma2", "MSY", sprintf(c("BtoBmsy[%d]", "HtoHmsy[%d]"), nrow(tables[[1]])))
if (side == "unprefixed") {
  trace("jags", exit = quote(note(returnValue())), where = asNamespace("R2jags"), print = FALSE)
}

jbinput <- build_jabba(tables[[1]], tables[[2]], tables[[3]], model.type = "Fox")
fit <- pyjabba::fit_jabba(jbinput, quickmcmc = length(peels) == 1, seed = seed, engine = "nuts")
hc <- pyjabba::hindcast_jabba(jbinput, fit, peels = peels)
prj <- fw_jabba(fit)
lap()

if (!is.null(by_chain)) {
  # The nearest that R JABBA comes to a report.
  pdf(NULL)
  saveRDS(fit, "fit.rds", compress = FALSE)
  jabba_plots(fit, output.dir = ".")
  jbplot_retro(hc, as.png = TRUE)
  jbplot_hcxval(hc, as.png = TRUE)
  jbplot_ensemble(prj)
  write.csv(fit$estimates, "estimates.csv")
  lap()
  draws <- apply(by_chain, 3, c)
} else {
  last <- length(fit$yr)
  draws <- with(fit$posteriors, cbind(K, r, sigma2, MSY, BtoBmsy[, last], HtoHmsy[, last]))
}
write.csv(cbind(fit$settings$mcmc$nc, draws), paste0(side, ".csv"), row.names = FALSE)
Sys.sleep(1) # the processes must outlast the reading of their CPU time
