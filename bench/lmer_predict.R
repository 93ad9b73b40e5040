# Fits the formula in the third argument to the long table in the first, and prints its predictions for the second.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
model <- suppressMessages(suppressWarnings(lmer(as.formula(arguments[3]), read.csv(arguments[1]))))
cat(format(predict(model, read.csv(arguments[2]), allow.new.levels = TRUE), digits = 12))
