# Fits a normal random-slope model to the long table in the first argument, prints the seconds that lmer took,
# and writes each unit's slope to the second argument, if there is one.
suppressMessages(library(lme4))
paths <- commandArgs(trailingOnly = TRUE)
data <- read.csv(paths[1])
fit <- function(rows) suppressMessages(suppressWarnings(lmer(y ~ x + factor(wave) + (1 + x | id), rows)))
invisible(fit(head(data, 400)))  # loads what lmer needs, so that only the fit is timed
seconds <- replicate(if (nrow(data) < 1e5) 5 else 1, system.time(model <<- fit(data))[["elapsed"]])
cat(min(seconds))
if (length(paths) > 1) write.csv(coef(model)$id["x"], paths[2])
