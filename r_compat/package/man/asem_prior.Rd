\name{asem_prior}
\alias{asem_prior}
\title{A Prior on r and the Shape, from Life History}
\description{Finds the r and Bmsy/K that make JABBA agree with an age-structured equilibrium model.}
\usage{
asem_prior(life, selectivity, cv = NULL, dist = NULL, draws = NULL,
  biomass = "EB", n = NULL, seed = 123)
}
\arguments{
\item{life}{A named list: growth (\code{Linf}, \code{k}, \code{t0}), weight at length (\code{aW},
  \code{bW}), the lengths at 50\% and 95\% maturity (\code{mat}), natural mortality (\code{M}),
  steepness (\code{h}) and the oldest age (\code{amax}). A pair is (female, male). It takes every
  argument of Python's \code{LifeHistory}, such as \code{weight.at.age}.}
\item{selectivity}{The lengths at 50\% and 95\% selection, the five numbers of a dome, values at age,
  or a named list such as \code{list(SL50 = 2, SL95 = 3, by = "age")}.}
\item{cv}{The CV of each uncertain parameter, by name.}
\item{dist}{By name, \code{"gamma"}, \code{"lognormal"}, \code{"normal"} or \code{"beta"}. By default
  M is gamma, h is beta, t0 is normal and the rest are lognormal.}
\item{draws}{A data frame of joint draws, or its path, with a column for each parameter.}
\item{biomass}{\code{"EB"} to match exploitable biomass, or \code{"SB"} to match spawning biomass.}
\item{n, seed}{The number of draws, by default 5,000 or every row of \code{draws}; and their seed.}
}
\value{
A list that \code{\link{build_jabba}} takes as \code{r.prior}. For JABBA's function, pass its
elements \code{r.prior}, \code{BmsyK} and \code{shape.CV}. It also holds a \code{summary}, the usable
\code{draws}, those \code{rejected}, and the biology.
}
\examples{
\donttest{
life <- list(
  Linf = 200, k = 0.2, t0 = -0.5, aW = 2e-5, bW = 3, mat = c(100, 120), M = 0.3, h = 0.8, amax = 15
)
asem_prior(life, selectivity = c(80, 100), cv = c(M = 0.2, h = 0.1), n = 500)
}
}
