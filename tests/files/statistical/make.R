# Writes the R files in this folder. The data are made up.
trial <- data.frame(
  time = c(1.5, 0, NA, 4), event = c(TRUE, FALSE, NA, TRUE), n = c(1L, NA, 3L, 4L),
  arm = factor(c("Drug", "Placébo", NA, "Drug")), site = c("007", NA, "Zürich", "b"),
  seen = as.Date(c("2020-01-31", NA, "1959-12-31", "2021-02-01"))
)
trial$sex <- structure(c(1, 2, 2, NA), labels = c(Male = 1, Female = 2),
                       class = c("haven_labelled", "vctrs_vctr", "double"))
trial$days <- as.difftime(c(1, 2, 3, 4), units = "days")
trial$surv <- survival::Surv(c(1, 2, 3, 4), c(1, 0, 1, 1))
saveRDS(trial, "trial.rds")
saveRDS(structure(trial, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds", compress = "xz")
other <- data.frame(time = 9, cost = 1:3)
formula <- y ~ x
save(trial, other, formula, file = "workspace.rda", compress = "bzip2")
saveRDS(1:3, "vector.rds", compress = FALSE)
days <- c(100, 400, 730, 1461, 5000)
spans <- data.frame(event = c(1, 1, 0, 1, 0))
spans$time <- as.Date("2020-01-01") + days - as.Date("2020-01-01")
spans$gaps <- as.difftime(c(100L, NA, 730L, 1461L, 5000L), units = "days")
spans$long <- as.difftime(days / 7, units = "weeks")
spans$short <- as.difftime(days * 86400, units = "secs")
spans$divided <- spans$time / 365.25
spans$monthly <- spans$time / 30.44
saveRDS(spans, "difftime.rds")
classes <- data.frame(time = 1:3, text = as.character(c(1L, NA, 3L)))
days <- c("2020-07-01", NA, "9999-12-31")
classes$sydney <- as.POSIXct(days, tz = "Australia/Sydney")
classes$parts <- strptime(days, "%Y-%m-%d")
classes$utc <- structure(c(1593561600, NA, 0), class = c("POSIXct", "POSIXt"), tzone = "")
classes$local <- classes$utc - 7200
classes$big <- bit64::as.integer64(c("9007199254740993", NA, "0"))
classes$range <- haven::labelled_spss(c(1L, 98L, 99L), na_range = c(90, Inf))
classes$span <- as.difftime(c(200, NA, 400), units = "days")
classes$latin <- rawToChar(as.raw(c(0x5a, 0xfc, 0x72)))
saveRDS(classes, "classes.rds", version = 2)
patients <- data.frame(time = c(1, 2, 4), event = c(1, 0, 1), x = c(1, 3, 2))
fit <- survival::coxph(survival::Surv(time, event) ~ x, patients)
line <- lm(time ~ event, patients)
arms <- list(control = patients[1:2, ], drug = patients[3, ])
save(patients, fit, line, arms, file = "fitted.RData")
