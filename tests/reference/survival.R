# Writes survival.json. From the project's root: Rscript tests/reference/survival.R
library(survival)
line <- function(name, x) sprintf(' "%s": [%s]', name, paste(sprintf("%.12g", x), collapse = ", "))
control <- survreg.control(rel.tolerance = 1e-13)
capacitor <- read.csv("datasets/capacitor.csv")
new <- data.frame(temp_c = c(150, 175), voltage = c(100, 300))
lines <- sprintf(' "about": "R survival %s, by survival.R"', packageVersion("survival"))
for (dist in c("weibull", "lognormal", "loglogistic", "exponential")) {
  fit <- survreg(Surv(hours, status) ~ temp_c + voltage, capacitor, dist = dist, control = control)
  life <- predict(fit, new, type = "quantile", p = c(0.1, 0.5), se.fit = TRUE)
  lines <- c(lines, line(paste0(dist, "_quantiles"), t(life$fit)), line(paste0(dist, "_se"), t(life$se.fit)))
}
clustered <- survreg(Surv(hours, status) ~ temp_c + voltage, capacitor, cluster = seq_len(64) %% 9, control = control)
robust <- survreg(Surv(hours, status) ~ temp_c + voltage, capacitor, robust = TRUE, control = control)
channing <- subset(read.csv("datasets/channing.csv"), exit > entry)
km <- summary(survfit(Surv(entry, exit, status) ~ 1, channing), times = c(850, 950, 1050, 1150))
lines <- c(lines, line("cluster_se", sqrt(diag(vcov(clustered)))[1:3]), line("robust_se", sqrt(diag(vcov(robust)))[1:3]), line("channing_survival", km$surv))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "tests/reference/survival.json")
