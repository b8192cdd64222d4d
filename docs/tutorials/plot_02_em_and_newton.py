"""
EM against Newton-Raphson
=========================

Some of Aarset's 50 devices failed very early, and others lasted much longer. Should a model of
these data be fitted by the EM algorithm or by Newton-Raphson?
"""

# %%
# In the perturbed Weibull model, a proportion ``p`` of the devices fail early. The data do not say
# which devices belong to that group. These labels are the missing data that EM fills in.
import survem

model = survem.PerturbedWeibull(survem.datasets.load("aarset")["time"], width=3)
em, newton = model.fit("em"), model.fit("newton")
print(survem.compare(em, newton))

# %%
# The estimates and the standard errors agree, although EM's standard errors come from Louis'
# formula and those of Newton-Raphson come from the Hessian. EM also gives the fraction of missing
# information. Near the maximum, each step of plain EM multiplies its error by that fraction.
print(f"{em.information.fraction_missing:.0%} of the information is missing.")
figure = model.fit("em", accelerate=False).plot_convergence(others=[em, newton])

# %%
# The methods behave differently from poor starting values. Compare them from twenty random starting
# values, together with the textbook Newton-Raphson, which always takes a full step.
methods = {"em": {}, "newton": {}, "textbook": {"method": "newton", "safeguard": False}}
comparison = model.compare_methods(methods, starts=20, rng=0)
figure = comparison.plot()
comparison.table[["reached_best", "iterations", "evaluations"]]

# %%
# With its safeguards, Newton-Raphson reaches the maximum as reliably as EM, with fewer
# likelihood evaluations. Keep that default, and choose EM when you want the missing information.
