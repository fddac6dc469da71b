\name{write_report}
\alias{write_report}
\title{Write the Report of an Assessment}
\description{Writes a self-contained \file{report.html}, with its figures and tables beside it.}
\usage{
write_report(fit, output.dir, hindcast = NULL, forecast = NULL, advice = NULL,
  format = "html")
}
\arguments{
\item{fit}{A fit by either package, or a list of scenarios, of which the first gives the conclusion.}
\item{output.dir}{The folder, which is made if need be. Files of the same names are replaced.}
\item{hindcast, forecast, advice}{The results of \code{\link{hindcast_jabba}}, \code{\link{fw_jabba}}
  and \code{\link{catch_advice}}. With several scenarios, each may be a list by their names.}
\item{format}{\code{"html"}, or \code{"docx"} for a Word document as well.}
}
\value{The path of the report, invisibly.}
\seealso{\link{pyjabba-package} has an example.}
