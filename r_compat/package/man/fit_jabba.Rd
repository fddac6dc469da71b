\name{fit_jabba}
\alias{fit_jabba}
\title{Fit a JABBA Model}
\description{Samples the posterior, with the chains in parallel, and warns if they have not converged.}
\usage{
fit_jabba(jbinput, ni = NULL, nt = NULL, nb = NULL, nc = NULL,
  init.values = FALSE, init.K = NULL, init.r = NULL, init.q = NULL,
  peels = NULL, do.ppc = TRUE, save.trj = TRUE, save.all = FALSE,
  save.jabba = FALSE, save.csvs = FALSE, output.dir = ".", quickmcmc = FALSE,
  seed = 123, jagsdir = NULL, verbose = TRUE, ..., engine = NULL, cores = NULL)
}
\arguments{
\item{jbinput}{The result of \code{\link{build_jabba}}, or of JABBA's function of that name.}
\item{ni, nt, nb, nc}{The iterations in each chain, the thinning, the burn-in and the number of
  chains. Without \code{ni}, the chains run until they have converged. Leave all four out for NUTS,
  which needs far fewer iterations than JAGS.}
\item{init.values, init.K, init.r, init.q}{Starting values, which are used whenever they are given.}
\item{peels}{Hide this many final years of the observations.}
\item{do.ppc, save.trj}{Whether the result holds \code{PPC}, and \code{kbtrj}.}
\item{save.all}{Accepted for JABBA's scripts. The result always holds \code{posteriors}.}
\item{save.jabba, save.csvs, output.dir}{Whether to write \file{ASSESSMENT_SCENARIO_jabba.rdata} and
  JABBA's four CSV files, and an existing folder for them.}
\item{quickmcmc}{With JAGS, default to a short run. With NUTS, keep 1,000 draws in place of 4,000,
  and still run until they have converged.}
\item{seed}{One seed gives the same draws on any number of cores. \code{NULL} picks a fresh one.}
\item{jagsdir}{A folder in which to leave the model's JAGS text.}
\item{verbose}{Whether to report progress in messages.}
\item{\dots}{Options of \code{\link{build_jabba}} that JABBA does not have, such as \code{lag}, to
  add to \code{jbinput}.}
\item{engine}{\code{"jags"}, the default where Python has pyjags; \code{"nuts"}, which samples the same
  posterior much faster; or \code{"laplace"}, for the mode and its standard errors.}
\item{cores}{The most cores to use; by default all.}
}
\value{
A list with the elements of JABBA's fit, such as \code{estimates}, \code{timeseries} and
\code{kbtrj}. The draws are in the order of their chains, and the tables are not rounded.
}
\seealso{\link{pyjabba-package} has an example.}
