# Writes more_*.* in this folder: further kinds of fit to the first 200 gbsg patients, and what R
# predicts from them. Made with R 4, flexsurv 2.3.2 and coda. Times are in years.
library(flexsurv)
d <- head(survival::gbsg, 200)
d <- data.frame(years = d$rfstime / 365.25, status = d$status, age = d$age, many = d$nodes > 3,
                arm = factor(d$hormon, labels = c("none", "tamoxifen")),
                grade = c("low", "middle", "high")[d$grade])
y <- Surv(years, status) ~ arm + age
ranked <- transform(d, grade = ordered(grade))
fits <- list(
  exp = flexsurvreg(y, data = d, dist = "exp"),
  weibullPH = flexsurvreg(y, data = d, dist = "weibullPH"),
  lnorm = flexsurvreg(y, data = d, dist = "lnorm", anc = list(sdlog = ~arm)),
  llogis = flexsurvreg(y, data = d, dist = "llogis"),
  gamma = flexsurvreg(y, data = d, dist = "gamma"),
  plain = flexsurvreg(Surv(years, status) ~ 1, data = d, dist = "exp"),
  factors = flexsurvreg(Surv(years, status) ~ arm * age + grade + many, data = d, dist = "weibull"),
  logged = flexsurvreg(Surv(years, status) ~ log(age) + arm, data = d, dist = "weibull"),
  fixed = flexsurvreg(y, data = d, dist = "weibull", inits = c(1.5, 5), fixedpars = 1),
  spline_hazard = flexsurvspline(y, data = d, k = 1, anc = list(gamma1 = ~arm)),
  spline_normal = flexsurvspline(y, data = d, k = 0, scale = "normal"))
refused <- list(
  ordered = flexsurvreg(Surv(years, status) ~ grade, data = ranked, dist = "weibull"),
  genf = flexsurvreg(Surv(years, status) ~ 1, data = d, dist = "gengamma.orig"),
  identity = flexsurvspline(y, data = d, k = 0, timescale = "identity"),
  survreg = survreg(y, data = d))
patient <- data.frame(arm = "tamoxifen", age = 55, grade = "middle", many = TRUE)
times <- c(1, 5, 20)
write.csv(do.call(rbind, lapply(names(fits), function(name) data.frame(
  fit = name, time = times,
  survival = summary(fits[[name]], newdata = patient, t = times, ci = FALSE)[[1]]$est
))), "more_survival.csv", row.names = FALSE)
saveRDS(c(fits, refused), "more_fits.rds", compress = "xz")

# survreg's tables, as people export them.
rows <- list()
for (dist in c("weibull", "lognormal", "loglogistic", "exponential")) {
  fit <- survreg(y, data = d, dist = dist)
  table <- summary(fit)$table
  write.csv(cbind(estimate = table[, 1], vcov(fit)), paste0("more_survreg_", dist, ".csv"))
  survival <- 1 - psurvreg(times, predict(fit, patient, type = "lp"), fit$scale, dist)
  rows[[dist]] <- data.frame(fit = dist, time = times, survival = survival)
}
write.csv(do.call(rbind, rows), "more_survreg_survival.csv", row.names = FALSE)
