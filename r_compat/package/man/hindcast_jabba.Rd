\name{hindcast_jabba}
\alias{hindcast_jabba}
\title{Refit a Model Without Its Last Years}
\description{Fits the peels of a retrospective analysis and a hindcast, in parallel.}
\usage{
hindcast_jabba(jbinput, fit, ni = NULL, nt = NULL, nb = NULL, nc = NULL,
  quickmcmc = TRUE, init.values = FALSE, peels = 1:5, verbose = FALSE, ...,
  engine = NULL, cores = NULL)
}
\arguments{
\item{jbinput, fit}{An input, and its fit by either package. The peels have the options of \code{fit}.}
\item{ni, nt, nb, nc, verbose, cores, \dots}{As in \code{\link{fit_jabba}}.}
\item{quickmcmc}{Whether the lengths default to a short run, as in \code{\link{fit_jabba}}.
  Otherwise they default to those of \code{fit}.}
\item{init.values}{Whether every chain starts from the estimates of \code{fit}, which is JABBA's
  default. Dispersed starts are a sharper test of convergence.}
\item{peels}{How many years each peel hides.}
\item{engine}{By default, that of \code{fit}.}
}
\value{
A list of \code{fit}, under its scenario's name, and of each peel, under its first hidden year, such
as \code{"-2017"}. JABBA's \code{jbretro}, \code{jbmase}, \code{jbplot_retro} and
\code{jbplot_hcxval} accept it.
}
\seealso{\link{pyjabba-package} has an example.}
