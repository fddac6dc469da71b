\name{build_aspm}
\alias{build_aspm}
\title{The Input of an Age-Structured Production Model}
\description{Takes JABBA's tables, with the life history and selectivity of \code{\link{asem_prior}}.
Biomass is spawning output, and F is the highest fishing mortality at any age.}
\usage{
build_aspm(catch, cpue, se = NULL, life, selectivity, index.selectivity = NULL,
  index.units = "weight", index.timing = 0, catch.weight = NULL, cv = NULL,
  dist = NULL, draws = NULL, sigma.R = 0.5, proc.rho = 0, SB0.prior = NULL,
  psi.prior = NULL, psi.dist = "lnorm", catch.cv = 0, sets.q = NULL,
  sigma.est = TRUE, sets.var = NULL, fixed.obsE = 0.001, assessment = "jabba",
  scenario = "aspm", catch.metric = "(t)", verbose = TRUE)
}
\arguments{
\item{catch, cpue, se}{Tables with a year column. Each column of \code{catch} is a fleet.}
\item{life, cv, dist, draws}{The biology and its uncertainty, as for \code{\link{asem_prior}}. M,
  steepness and selectivity may be uncertain.}
\item{selectivity}{One curve for all fleets, or a list by fleet. A curve that changes is a list by
  year, as in \code{list(LL = c(70, 84), PS = list("1985" = c(40, 50), "2005" = c(35, 42)))}.}
\item{index.selectivity}{A list by index of a fleet's name, a curve, or \code{"spawning"}. By default
  an index follows the fleet of its name, or the only selectivity.}
\item{index.units, index.timing}{\code{"weight"} or \code{"numbers"}, and the time of year from 0
  to 1. One value serves all indices; or name them.}
\item{catch.weight}{A list by fleet of the weight at age of its catch, if not that of \code{life}.}
\item{sigma.R, proc.rho}{The log sd of recruitment, and its autocorrelation.}
\item{SB0.prior}{The mean and CV of unfished spawning biomass. Give it only if you know something of
  the stock's size: a vague one gives more optimistic medians than the default.}
\item{psi.prior, psi.dist}{The prior on the first year's depletion, as for \code{\link{build_jabba}}.
  Without one the stock starts unfished.}
\item{catch.cv}{The log sd of each year's catch. With 0 it is exact.}
\item{sets.q, sigma.est, sets.var, fixed.obsE, assessment, scenario, catch.metric, verbose}{As for
  \code{\link{build_jabba}}.}
}
\value{
An input for \code{\link{fit_jabba}} and \code{\link{hindcast_jabba}}. To change it, build it again.
Its fit has the class \code{pyjabba_fit}, and holds \code{estimates}, \code{timeseries} and
\code{kobe}. JABBA's functions do not take it, but \code{\link{fw_jabba}},
\code{\link{catch_advice}} and \code{\link{write_report}} of this package do.
}
