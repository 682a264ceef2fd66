# Writes scores.json. Run in this folder: Rscript scores.R
library(survival)
d <- read.csv("../trials/gbsg.csv")
# Months, so that events and censorings tie. The risks and entry times are made up.
d$time <- ceiling(d$rfstime / 30)
d$risk <- 1 - exp(-0.2 * sqrt(d$nodes) * (1 + d$grade / 4) / (1 + d$hormon / 2))
d$entry <- ifelse(d$pid %% 3 == 0, pmin(d$time, 36) * (d$pid %% 7) / 10, 0)
at <- 36.5
d$stop <- pmin(d$time, at)
d$event <- d$status * (d$time <= at)

scores <- function(y) {
  f <- coxph(y ~ log(-log(1 - d$risk)))
  c(coef(f), confint(f), concordance(y ~ d$risk, reverse = TRUE)$concordance)
}
# Redistributing to the right gives each known outcome its inverse probability of censoring.
w <- rttright(Surv(stop, status == 1 | time > at) ~ 1, d)
brier <- sum(w * (d$event - d$risk)^2) / sum(w)

line <- function(name, x) sprintf('  "%s": [%s]', name, paste(sprintf("%.10g", x), collapse = ", "))
lines <- c(line("plain", c(scores(Surv(d$stop, d$event)), brier)),
           line("late", scores(Surv(d$entry, d$stop, d$event))))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "scores.json")
