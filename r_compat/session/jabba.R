# Runs JABBA's steps. Each of `build`, `fit` and `hindcast` is a list of arguments, or NULL to
# leave that step out; `input` and `fitted` stand in for the results of the first two.
function(build = NULL, fit = NULL, hindcast = NULL, input = NULL, fitted = NULL) {
  # R2jags shuffles the draws that JABBA keeps, but also returns them by chain. For each run,
  # note the row of the shuffled draws that holds each iteration (row) of each chain (column).
  orders <- list()
  note_order <- function(run) {
    if (is.null(run)) return()
    kept <- run$BUGSoutput
    key <- function(K, r, deviance) sprintf("%a %a %a", K, r, deviance)
    by_chain <- key(kept$sims.array[, , "K"], kept$sims.array[, , "r"], kept$sims.array[, , "deviance"])
    shuffled <- key(kept$sims.list$K, kept$sims.list$r, kept$sims.list$deviance)
    orders[[length(orders) + 1]] <<- matrix(match(by_chain, shuffled), ncol = kept$n.chains)
  }
  if (!is.null(fit) || !is.null(hindcast)) {
    suppressMessages(trace(
      "jags", exit = bquote(.(note_order)(returnValue())), where = asNamespace("R2jags"), print = FALSE
    ))
  }

  result <- list()
  if (!is.null(build)) {
    result$input <- input <- do.call(JABBA::build_jabba, c(build, verbose = FALSE))
  }
  if (!is.null(fit)) {
    arguments <- c(list(input), fit, verbose = FALSE)
    result$seconds <- system.time(fitted <- do.call(JABBA::fit_jabba, arguments))[["elapsed"]]
    result$fit <- fitted
  }
  if (!is.null(hindcast)) {
    result$hindcast <- do.call(JABBA::hindcast_jabba, c(list(input, fitted), hindcast))
  }
  c(result, list(orders = orders))
}
