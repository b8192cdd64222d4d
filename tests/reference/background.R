# Writes background.json. From the project's root: Rscript tests/reference/background.R
library(flexsurv)
line <- function(name, x) sprintf(' "%s": [%s]', name, paste(sprintf("%.12g", x), collapse = ", "))
mgus <- read.csv("datasets/mgus_deaths.csv")
rates <- read.csv("datasets/us_life_table.csv")
cell <- with(mgus, paste(
  pmin((year + months / 12) %/% 10 * 10, 2020), sex, pmin(floor(age + months / 12), 109)
))
mgus$rate <- rates$rate[match(cell, paste(rates$year, rates$sex, rates$age))] / 12
mgus$entry <- pmin(mgus$year %% 3 * 2, mgus$months - 1)
control <- list(reltol = 1e-15, maxit = 5000)
# With late entry, the default BFGS stops short of the maximum for two of these families.
fitted <- function(...) flexsurvreg(
  Surv(entry, months, status) ~ sex, data = mgus, bhazard = rate, method = "Nelder-Mead",
  control = control, ...
)
lines <- sprintf(' "about": "R flexsurv %s, by background.R"', packageVersion("flexsurv"))
starts <- list(
  exp = 0.002, weibull = c(1, 500), lnorm = c(6, 2), gamma = c(1, 0.002)
)
for (dist in names(starts)) {
  fit <- fitted(dist = dist, inits = starts[[dist]])
  lines <- c(lines, line(dist, c(fit$loglik, fit$res["sexmale", c("est", "se")])))
}

# A ratetable counts in days. Its calendar axis is a plain number here, as in a LifeTable.
table <- with(rates, tapply(rate / 365.25, list(age = age, sex = sex, year = year), c))
attributes(table) <- c(attributes(table), list(
  type = c(2, 1, 2), cutpoints = list(0:109 * 365.25, NULL, seq(1960, 2020, 10) * 365.25)
))
class(table) <- "ratetable"
people <- transform(mgus, age = age * 365.25, year = year * 365.25, days = months * 365.25 / 12)
expected <- function(times) survival::survexp(~1, people, ratetable = table, times = times)$surv
each <- survival::survexp(days ~ 1, people, ratetable = table, method = "individual.h")
lines <- c(lines, line("expected_survival", expected(c(1, 10, 30) * 365.25)))
lines <- c(lines, line("expected_deaths", sum(each)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/background.json")
