# Writes weighted.json. Run in this folder: Rscript weighted.R
library(survival)
d <- read.csv("../trials/gbsg.csv")
d$years <- d$rfstime / 365.25
# Made-up weights and entry times, which the test works out in the same way.
d$w <- ifelse(d$hormon == 1, 90 / d$age, d$age / 40) * (1 + d$nodes / 10)
d$entry <- ifelse(d$pid %% 3 == 0, d$years * (d$pid %% 7) / 10, 0)
d$row <- seq_len(nrow(d))
out <- list()

for (dist in c("exponential", "weibull", "lognormal", "loglogistic")) {
  f <- survreg(Surv(years, status) ~ hormon + size, d, weights = w, dist = dist)
  # In survival 3.5-3, survreg's own robust = TRUE leaves the weights out of the sandwich's middle,
  # so that its errors halve when the weights double. This is the sandwich that coxph makes.
  se <- sqrt(colSums((residuals(f, "dfbeta") * d$w)^2))
  out[[dist]] <- c(coef(f)[2:3], se[2:3], f$loglik[2])
}

for (name in c("plain", "late")) {
  d$start <- if (name == "late") d$entry else 0
  y <- Surv(d$start, d$years, d$status)
  put <- function(key, value) out[[paste(name, key, sep = "_")]] <<- value
  curve <- function(weight) survfit(y ~ 1, weights = weight, id = d$row, robust = TRUE)
  km <- curve(d$w)
  at <- findInterval(c(1, 3, 5), km$time)
  put("survival", km$surv[at])
  # The infinitesimal jackknife by its definition: nudge each weight in turn.
  read <- function(k) {
    area <- sum(c(1, k$surv[k$time <= 5]) * diff(c(0, k$time[k$time <= 5], 5)))
    c(k$surv[at], area)
  }
  nudged <- sapply(d$row, function(i) {
    weight <- d$w
    weight[i] <- weight[i] * (1 + 1e-6)
    (read(survfit(y ~ 1, weights = weight, se.fit = FALSE, robust = FALSE)) - read(km)) / 1e-6
  })
  se <- sqrt(rowSums(nudged^2))
  put("survival_se", if (name == "plain") km$std.err[at] else se[1:3])
  put("mean_to_5", c(read(km)[4], se[4]))

  f <- coxph(y ~ hormon + size, d, weights = w, cluster = row)
  put("cox", c(coef(f), sqrt(diag(vcov(f))), f$loglik, f$rscore, f$concordance["concordance"]))
  put("log_rank", coxph(y ~ hormon, d, weights = w, cluster = row, ties = "breslow")$rscore)

  # cox.zph has no robust form, so this is the robust score test of terms times time.
  s <- survSplit(Surv(start, years, status) ~ ., d, cut = unique(d$years[d$status == 1]))
  drift <- function(time) {
    g <- coxph(Surv(start, years, status) ~ hormon + size + I(hormon * time) + I(size * time),
               s, weights = w, robust = FALSE, init = c(coef(f), 0, 0), iter.max = 0)
    u <- rowsum(residuals(g, "score", weighted = TRUE), s$row)
    information <- solve(g$var)
    v <- crossprod(u[, 3:4] - u[, 1:2] %*% solve(information[1:2, 1:2], information[1:2, 3:4]))
    colSums(u)[3:4] %*% solve(v, colSums(u)[3:4])
  }
  put("proportional_hazards", drift(s$years))
  put("proportional_hazards_km", drift(1 - c(1, km$surv)[findInterval(s$years - 1e-9, km$time) + 1]))
}

# cox.zph itself, with the weights as they are and ten times as large.
out$cox_zph <- sapply(c(1, 10), function(k) {
  cox.zph(coxph(Surv(years, status) ~ hormon + size, d, weights = k * w))$table["GLOBAL", "chisq"]
})

lines <- sapply(out, function(x) paste(sprintf("%.10g", x), collapse = ", "))
writeLines(c("{", paste0('  "', names(out), '": [', lines, "]", c(rep(",", length(out) - 1), "")), "}"),
           "weighted.json")
