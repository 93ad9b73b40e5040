# Fits the formula in the third argument to the long table in the first, as often as the second says.
# Prints the least seconds that lmer took, and then each id's slopes, one regressor after the other.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
fit <- function(formula, rows) suppressMessages(suppressWarnings(lmer(formula, rows)))
invisible(fit(Reaction ~ Days + (Days | Subject), sleepstudy))  # loads what lmer needs, so that only the fit is timed
seconds <- replicate(as.integer(arguments[2]), system.time(model <<- fit(as.formula(arguments[3]), data))[["elapsed"]])
slopes <- setdiff(names(ranef(model, condVar = FALSE)$id), "(Intercept)")  # condVar takes quadratic time
cat(min(seconds), unlist(coef(model)$id[slopes]))
