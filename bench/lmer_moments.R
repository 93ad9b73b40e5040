# Prints lme4's mean slope and the slopes' standard deviation, for a CSV with id, y and x.
suppressPackageStartupMessages(library(lme4))
table <- read.csv(commandArgs(trailingOnly = TRUE)[1])
fit <- suppressMessages(suppressWarnings(lmer(y ~ x + (1 + x | id), table)))
cat(format(c(fixef(fit)[["x"]], sqrt(VarCorr(fit)$id["x", "x"])), digits = 12), "\n")
