# Fit the curves of colon_evidence.yaml with flexsurv, and save them as one list.
#
#     Rscript scenarios/refit/colon_evidence.R
#
# The patients are the levamisole and fluorouracil arm of data/colon_stays.csv. Times are in years.
library(flexsurv)
stays <- subset(read.csv("scenarios/data/colon_stays.csv"), rx == "Lev+5FU")
free <- with(subset(stays, from == "entry"), data.frame(years = tstop, event = to == "recur"))
recurred <- with(subset(stays, from == "recur"),
                 data.frame(years = tstop - tstart, event = to == "death"))

fit <- function(patients, dist) flexsurvreg(Surv(years, event) ~ 1, data = patients, dist = dist)
saveRDS(list(
  recurrence_gompertz = fit(free, "gompertz"),
  recurrence_gengamma = fit(free, "gengamma"),
  recurrence_lognormal = fit(free, "lnorm"),
  death_weibull = fit(recurred, "weibull"),
  death_loglogistic = fit(recurred, "llogis")
), "scenarios/data/colon_flexsurv.rds", compress = "xz")
