# Fits a random intercept and slope to the long table in the first argument. Prints each id's slope, and then its sd.
suppressMessages(library(lme4))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
model <- suppressMessages(suppressWarnings(lmer(y ~ x + factor(wave) + (1 + x | id), data)))
cat(coef(model)$id$x, sqrt(attr(ranef(model, condVar = TRUE)$id, "postVar")[2, 2, ]))
