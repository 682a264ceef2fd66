# Writes clustered.json. Run in this folder: Rscript clustered.R
library(survival)
d <- subset(read.csv("../../../scenarios/data/bladder_recurrences.csv"), stop > start)
d$earlier <- pmin(d$enum - 1, 3)
out <- list()
for (dist in c("exponential", "weibull", "lognormal")) {
  f <- survreg(Surv(stop - start, status == 1) ~ treatment * earlier + number, d, dist = dist,
               cluster = id)
  terms <- c(2, 3, 5, 4, 6, 7)  # In the order of microsim's table.
  errors <- function(variance) sqrt(diag(variance))[terms]
  out[[dist]] <- c(coef(f)[terms], errors(f$naive.var), errors(f$var))
}
# With no deaths, the mean count is the Nelson-Aalen estimate, and its error the robust one.
alive <- subset(d, !id %in% d$id[d$status > 1])
curve <- survfit(Surv(start, stop, status == 1) ~ 1, alive, id = id, robust = TRUE)
at <- findInterval(c(12, 24, 48), curve$time)
out$mean_count <- c(curve$cumhaz[at], curve$std.chaz[at])
rows <- sapply(out, function(x) paste(sprintf("%.10g", x), collapse = ", "))
writeLines(c("{", paste(sprintf('  "%s": [%s]', names(out), rows), collapse = ",\n"), "}"), "clustered.json")
