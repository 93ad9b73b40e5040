# Fits a normal random-slope model to the long table in the first argument, as often as the second says.
# Prints the least seconds that lmer took, and then each unit's slope.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
fit <- function(rows) suppressMessages(suppressWarnings(lmer(y ~ x + factor(wave) + (1 + x | id), rows)))
invisible(fit(head(data, 400)))  # loads what lmer needs, so that only the fit is timed
seconds <- replicate(as.integer(arguments[2]), system.time(model <<- fit(data))[["elapsed"]])
cat(min(seconds), coef(model)$id$x)
