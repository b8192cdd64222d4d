# Writes flexsurv.json. From the project's root: Rscript tests/reference/flexsurv.R
suppressMessages({library(flexsurv); library(rstpm2)})
numbers <- function(x) sprintf("[%s]", paste(sprintf("%.10g", x), collapse = ", "))
entry <- function(name, ...) {
  fields <- list(...)
  sprintf(' "%s": {%s}', name, paste(sprintf('"%s": %s', names(fields), sapply(fields, numbers)), collapse = ", "))
}
read <- function(name) read.csv(sprintf("datasets/%s.csv", name))
# With its default settings, BFGS stops short of the maximum in some of these fits.
tight <- list(reltol = 1e-15, maxit = 10000)
# The signs of the main formula's coefficients are turned into survem's.
spline <- function(name, fit, terms, ...) {
  entry(name, llf = fit$loglik, knots = exp(fit$knots), coef = -fit$res[terms, "est"], se = fit$res[terms, "se"], ...)
}
generalised <- function(name, fit, terms, ...) {
  entry(name, llf = -fit@min, coef = -fit@coef[terms], se = sqrt(diag(fit@vcov))[terms], ...)
}
gbsg <- transform(read("gbsg"), years = days / 365)
channing <- transform(subset(read("channing"), exit > entry), male = 1 * (sex == "male"))
mgus <- transform(read("mgus"), male = 1 * (sex == "male"), decade = age / 10 - 7)
kidney <- transform(read("kidney"), male = 1 * (sex == "male"))
heart <- read("heart")

normal <- flexsurvspline(Surv(months, status) ~ male + decade, data = mgus, k = 3, scale = "normal", control = c(tight, list(ndeps = rep(1e-6, 7))))
new <- data.frame(male = 1, decade = -1)
at <- function(...) summary(normal, new, ci = FALSE, tidy = TRUE, ...)$est
times <- c(0.5, 30, 200, 600)
inspected <- transform(gbsg, lower = ifelse(status == 1, floor(years), years), upper = ifelse(status == 1, floor(years) + 1, NA))
inspected$lower[inspected$lower == 0] <- NA
listed <- transform(subset(gbsg, status == 1 & years < 3 + age / 10), limit = 3 + age / 10)
# flexsurv's gradient leaves out right truncation, so only values of its likelihood are used.
with_limit <- function(...) flexsurvspline(Surv(years, status) ~ hormone, data = listed, rtrunc = limit, k = 1, ...)
truncated <- with_limit(inits = c(-1, 1.5, 0, 0), method = "Nelder-Mead", control = tight)
curvature <- optimHess(truncated$res[, "est"], function(x) -with_limit(inits = x, fixedpars = TRUE)$loglik, control = list(ndeps = rep(1e-4, 4)))
truncated$res[, "se"] <- sqrt(diag(solve(curvature)))
pieces <- survSplit(Surv(entry, exit, status) ~ male, channing, cut = c(850, 950, 1050), episode = "piece")
poisson <- glm(status ~ 0 + factor(piece) + male + offset(log(exit - entry)), poisson, pieces, control = list(epsilon = 1e-14))
shared <- stpm2(Surv(days, status) ~ male, data = kidney, df = 3, cluster = kidney$patient, RandDist = "Gamma", control = list(reltol.final = 1e-14))

lines <- c(
  sprintf(' "about": "R flexsurv %s and rstpm2 %s, by flexsurv.R"', packageVersion("flexsurv"), packageVersion("rstpm2")),
  spline("normal", normal, c("male", "decade"),
    survival = at(type = "survival", t = times), hazard = at(type = "hazard", t = times),
    rmst = at(type = "rmst", t = times), quantile = at(type = "quantile", quantiles = c(0.01, 0.5, 0.99)), mean = at(type = "mean")),
  spline("six_knots", flexsurvspline(Surv(years, status) ~ hormone, data = gbsg, k = 6, control = tight), "hormone"),
  spline("late_entry", flexsurvspline(Surv(entry / 1000, exit / 1000, status) ~ male, data = channing, k = 1, inits = c(0, 5, 0, 0), control = tight), "male"),
  spline("inspected", flexsurvspline(Surv(lower, upper, type = "interval2") ~ hormone, data = inspected, knots = log(2), bknots = log(c(0.5, 6)), scale = "odds", inits = c(-2, 1, 0, 0), control = tight), "hormone"),
  spline("right_truncated", truncated, "hormone"),
  spline("varying", flexsurvspline(Surv(years, status) ~ nodes + hormone + gamma1(hormone) + gamma2(hormone), data = gbsg, k = 1, scale = "odds", control = tight), c("nodes", "hormone")),
  generalised("stpm2_odds", stpm2(Surv(months, status) ~ male + decade, data = mgus, df = 5, link.type = "PO", control = list(reltol.final = 1e-14)), c("male", "decade")),
  generalised("stpm2_histories", stpm2(Surv(start, stop, status) ~ transplant, data = heart, df = 3, control = list(reltol.final = 1e-14)), "transplant"),
  generalised("stpm2_frailty", shared, "male", variance = exp(shared@coef["logtheta"])),
  entry("poisson", rates = exp(coef(poisson)[1:4]), coef = -coef(poisson)["male"], se = sqrt(diag(vcov(poisson)))["male"])
)
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/flexsurv.json")
