\name{pyjabba-package}
\alias{pyjabba}
\alias{pyjabba-package}
\docType{package}
\title{JABBA Assessments, Run by pyjabba}
\description{
Put \code{pyjabba::} before \code{fit_jabba} and \code{hindcast_jabba} in a JABBA script. JABBA's
own plots, diagnostics and forecasts accept the results. Neither JABBA nor JAGS has to be
installed: \code{\link{build_jabba}}, \code{\link{fit_jabba}}, \code{\link{hindcast_jabba}},
\code{\link{fw_jabba}}, \code{\link{catch_advice}} and \code{\link{write_report}} make a whole
assessment, and \code{\link{asem_prior}} makes its prior on r.
}
\section{The Python process}{
The first call starts the Python that ran \code{pyjabba install-r}, or the one whose path is in the
environment variable \env{PYJABBA_PYTHON}. It ends with R. An interrupt ends it too, and the next
call starts another. It keeps nothing between calls, so every result is an ordinary R object that
can be saved and edited.
}
\section{Conditions}{
Progress arrives as messages. Errors have the class \code{pyjabba_error}, and one of
\code{pyjabba_input_error}, \code{pyjabba_sampler_error} and \code{pyjabba_python_error}. Warnings
have the class \code{pyjabba_warning}, and one of \code{pyjabba_convergence_warning},
\code{pyjabba_assumption_warning} and \code{pyjabba_python_warning}.
}
\examples{
\donttest{
catch <- data.frame(Year = 2001:2020, Total = c(seq(100, 1000, 100), seq(900, 450, -50)))
cpue <- data.frame(Year = 2001:2020, Survey = c(
  100, 95, 99, 88, 86, 75, 73, 62, 55, 47, 43, 36, 37, 33, 36, 34, 39, 40, 46, 48
))
jbinput <- build_jabba(catch, cpue, model.type = "Fox", r.prior = c(0.3, 0.3))
fit <- fit_jabba(jbinput, engine = "nuts")
fit$estimates

catch_advice(fit, rule = list(fractile = 0.5, max.change = 0.2))
hc <- hindcast_jabba(jbinput, fit, peels = 1:2)
prj <- fw_jabba(fit, quant = "Catch", type = "abs", imp.values = c(400, 600))
}
\dontrun{
browseURL(write_report(fit, "results", hindcast = hc, forecast = prj))
}
}
