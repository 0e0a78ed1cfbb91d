"""The works that the product and its built-in plugins cite, by the author and year that they give."""

from __future__ import annotations

import re

_JASA = "Journal of the American Statistical Association"
_JRSS = "Journal of the Royal Statistical Society, Series"

WORKS = {
    "Andersen and Gill (1982)": "Andersen PK, Gill RD (1982). Cox's regression model for counting processes: a large "
    "sample study. The Annals of Statistics 10, 1100–1120.",
    "Fine and Gray (1999)": "Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a "
    f"competing risk. {_JASA} 94, 496–509.",
    "Ghosh and Lin (2000)": "Ghosh D, Lin DY (2000). Nonparametric analysis of recurrent events and death. "
    "Biometrics 56, 554–562.",
    "Grambsch and Therneau (1994)": "Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics "
    "based on weighted residuals. Biometrika 81, 515–526.",
    "Gray (1988)": "Gray RJ (1988). A class of K-sample tests for comparing the cumulative incidence of a competing "
    "risk. The Annals of Statistics 16, 1141–1154.",
    "Anderson (2008)": "Anderson ML (2008). Multiple inference and gender differences in the effects of early "
    f"intervention. {_JASA} 103, 1481–1495.",
    "Austin (2011)": "Austin PC (2011). Optimal caliper widths for propensity-score matching when estimating "
    "differences in means and differences in proportions in observational studies. Pharmaceutical Statistics 10, "
    "150–161.",
    "Callaway and Sant'Anna (2021)": "Callaway B, Sant'Anna PHC (2021). Difference-in-differences with multiple time "
    "periods. Journal of Econometrics 225, 200–230.",
    "Chen and Roth (2024)": "Chen J, Roth J (2024). Logs with zeros? Some problems and solutions. The Quarterly "
    "Journal of Economics 139, 891–936.",
    "Farbmacher et al. (2022)": "Farbmacher H, Huber M, Lafférs L, Langen H, Spindler M (2022). Causal mediation "
    "analysis with double machine learning. The Econometrics Journal 25, 277–300.",
    "Imbens and Manski (2004)": "Imbens GW, Manski CF (2004). Confidence intervals for partially identified "
    "parameters. Econometrica 72, 1845–1857.",
    "Lee (2009)": "Lee DS (2009). Training, wages, and sample selection: estimating sharp bounds on treatment "
    "effects. The Review of Economic Studies 76, 1071–1102.",
    "Lipsitch, Tchetgen Tchetgen and Cohen (2010)": "Lipsitch M, Tchetgen Tchetgen E, Cohen T (2010). Negative "
    "controls: a tool for detecting confounding and bias in observational studies. Epidemiology 21, 383–388.",
    "Rosenbaum and Rubin (1985)": "Rosenbaum PR, Rubin DB (1985). Constructing a control group using multivariate "
    "matched sampling methods that incorporate the propensity score. The American Statistician 39, 33–38.",
    "Anderson and Rubin (1949)": "Anderson TW, Rubin H (1949). Estimation of the parameters of a single equation in a "
    "complete system of stochastic equations. Annals of Mathematical Statistics 20, 46–63.",
    "Angrist, Imbens and Rubin (1996)": "Angrist JD, Imbens GW, Rubin DB (1996). Identification of causal effects "
    f"using instrumental variables. {_JASA} 91, 444–455.",
    "Bang and Robins (2005)": "Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal "
    "inference models. Biometrics 61, 962–973.",
    "Bell and McCaffrey (2002)": "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28, 169–181.",
    "Benjamini and Hochberg (1995)": "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: "
    f"a practical and powerful approach to multiple testing. {_JRSS} B 57, 289–300.",
    "Benjamini, Krieger and Yekutieli (2006)": "Benjamini Y, Krieger AM, Yekutieli D (2006). Adaptive linear step-up "
    "procedures that control the false discovery rate. Biometrika 93, 491–507.",
    "Benkeser and van der Laan (2016)": "Benkeser D, van der Laan MJ (2016). The highly adaptive lasso estimator. "
    "IEEE International Conference on Data Science and Advanced Analytics, 689–696.",
    "Boileau et al. (2025)": "Boileau PA, Zaki H, Lileikyte G, Nielsen N, Lawler PR, Schnitzer ME (2025). "
    "Assumption-lean differential variance inference for heterogeneous treatment effect detection. arXiv:2512.03254.",
    "Box and Cox (1964)": f"Box GEP, Cox DR (1964). An analysis of transformations. {_JRSS} B 26, 211–252.",
    "Breiman (2001)": "Breiman L (2001). Random forests. Machine Learning 45, 5–32.",
    "Bretz et al. (2009)": "Bretz F, Maurer W, Brannath W, Posch M (2009). A graphical approach to sequentially "
    "rejective multiple test procedures. Statistics in Medicine 28, 586–604.",
    "Chernozhukov et al. (2018)": "Chernozhukov V, Chetverikov D, Demirer M, Duflo E, Hansen C, Newey W, Robins J "
    "(2018). Double/debiased machine learning for treatment and structural parameters. "
    "The Econometrics Journal 21, C1–C68.",
    "Chernozhukov et al. (2022)": "Chernozhukov V, Cinelli C, Newey W, Sharma A, Syrgkanis V (2022). Long story "
    "short: omitted variable bias in causal machine learning. NBER Working Paper 30302.",
    "Crump et al. (2009)": "Crump RK, Hotz VJ, Imbens GW, Mitnik OA (2009). Dealing with limited overlap in "
    "estimation of average treatment effects. Biometrika 96, 187–199.",
    "Cox (1972)": f"Cox DR (1972). Regression models and life-tables. {_JRSS} B 34, 187–220.",
    "Friedman (1991)": "Friedman JH (1991). Multivariate adaptive regression splines. Annals of Statistics 19, 1–67.",
    "Friedman (2001)": "Friedman JH (2001). Greedy function approximation: a gradient boosting machine. "
    "Annals of Statistics 29, 1189–1232.",
    "Gamble et al. (2017)": "Gamble C, Krishan A, Stocken D, et al. (2017). Guidelines for the content of "
    "statistical analysis plans in clinical trials. JAMA. doi:10.1001/jama.2017.18556.",
    "Hastie and Tibshirani (1986)": "Hastie T, Tibshirani R (1986). Generalized additive models. "
    "Statistical Science 1, 297–310.",
    "Hoerl and Kennard (1970)": "Hoerl AE, Kennard RW (1970). Ridge regression: biased estimation for "
    "nonorthogonal problems. Technometrics 12, 55–67.",
    "Hochberg (1988)": "Hochberg Y (1988). A sharper Bonferroni procedure for multiple tests of significance. "
    "Biometrika 75, 800–802.",
    "Hommel (1988)": "Hommel G (1988). A stagewise rejective multiple test procedure based on a modified Bonferroni "
    "test. Biometrika 75, 383–386.",
    "Hothorn, Bretz and Westfall (2008)": "Hothorn T, Bretz F, Westfall P (2008). Simultaneous inference in general "
    "parametric models. Biometrical Journal 50, 346–363.",
    "Holm (1979)": "Holm S (1979). A simple sequentially rejective multiple test procedure. "
    "Scandinavian Journal of Statistics 6, 65–70.",
    "ICH (2019)": "ICH (2019). E9(R1): Addendum on estimands and sensitivity analysis in clinical trials. "
    "International Council for Harmonisation.",
    "Kaplan and Meier (1958)": "Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. "
    f"{_JASA} 53, 457–481.",
    "Kennedy, Kangovi and Mitra (2019)": "Kennedy EH, Kangovi S, Mitra N (2019). "
    "Estimating scaled treatment effects with multiple outcomes.",
    "Liang and Zeger (1986)": "Liang KY, Zeger SL (1986). Longitudinal data analysis using generalized linear models. "
    "Biometrika 73, 13–22.",
    "Mancl and DeRouen (2001)": "Mancl LA, DeRouen TA (2001). A covariance estimator for GEE with improved "
    "small-sample properties. Biometrics 57, 126–134.",
    "Satterthwaite (1946)": "Satterthwaite FE (1946). An approximate distribution of estimates of variance "
    "components. Biometrics Bulletin 2, 110–114.",
    "Senn (2002)": "Senn S (2002). Cross-over Trials in Clinical Research, 2nd edition. Wiley.",
    "Kenward and Roger (1997)": "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from "
    "restricted maximum likelihood. Biometrics 53, 983–997.",
    "Hwang, Shih and DeCani (1990)": "Hwang IK, Shih WJ, DeCani JS (1990). Group sequential designs using a family of "
    "type I error probability spending functions. Statistics in Medicine 9, 1439–1445.",
    "Kim and DeMets (1987)": "Kim K, DeMets DL (1987). Design and analysis of group sequential tests based on the "
    "type I error spending rate function. Biometrika 74, 149–154.",
    "Lan and DeMets (1983)": "Lan KKG, DeMets DL (1983). Discrete sequential boundaries for clinical trials. "
    "Biometrika 70, 659–663.",
    "Maurer and Bretz (2013)": "Maurer W, Bretz F (2013). Multiple testing in group sequential trials using graphical "
    "approaches. Statistics in Biopharmaceutical Research 5, 311–320.",
    "Li, Raghunathan and Rubin (1991)": "Li KH, Raghunathan TE, Rubin DB (1991). Large-sample significance levels from "
    "multiply imputed data using moment-based statistics and an F reference distribution. Journal of the American "
    "Statistical Association 86, 1065–1073.",
    "Barnard and Rubin (1999)": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with multiple imputation. "
    "Biometrika 86, 948–955.",
    "van Buuren (2007)": "van Buuren S (2007). Multiple imputation of discrete and continuous data by fully "
    "conditional specification. Statistical Methods in Medical Research 16, 219–242.",
    "Li, Morgan and Zaslavsky (2018)": "Li F, Morgan KL, Zaslavsky AM (2018). Balancing covariates via propensity "
    f"score weighting. {_JASA} 113, 390–400.",
    "Lin and Wei (1989)": "Lin DY, Wei LJ (1989). The robust inference for the Cox proportional hazards model. "
    f"{_JASA} 84, 1074–1078.",
    "McCullagh (1980)": f"McCullagh P (1980). Regression models for ordinal data. {_JRSS} B 42, 109–142.",
    "Miettinen and Nurminen (1985)": "Miettinen O, Nurminen M (1985). Comparative analysis of two rates. "
    "Statistics in Medicine 4, 213–226.",
    "Nelder and Wedderburn (1972)": "Nelder JA, Wedderburn RWM (1972). Generalized linear models. "
    f"{_JRSS} A 135, 370–384.",
    "Platt (1999)": "Platt JC (1999). Probabilistic outputs for support vector machines and comparisons to "
    "regularized likelihood methods. In Advances in Large Margin Classifiers, 61–74. MIT Press.",
    "Robins (1986)": "Robins J (1986). A new approach to causal inference in mortality studies with a sustained "
    "exposure period: application to control of the healthy worker survivor effect. "
    "Mathematical Modelling 7, 1393–1512.",
    "Robins, Rotnitzky and Zhao (1994)": "Robins JM, Rotnitzky A, Zhao LP (1994). Estimation of regression "
    f"coefficients when some regressors are not always observed. {_JASA} 89, 846–866.",
    "Rosenblum and van der Laan (2009)": "Rosenblum M, van der Laan MJ (2009). Using regression models to analyze "
    "randomized trials: asymptotically valid hypothesis tests despite incorrectly specified models.",
    "Tibshirani (1996)": "Tibshirani R (1996). Regression shrinkage and selection via the lasso. "
    f"{_JRSS} B 58, 267–288.",
    "van der Laan and Rubin (2006)": "van der Laan MJ, Rubin D (2006). Targeted maximum likelihood learning. "
    "The International Journal of Biostatistics 2.",
    "van der Laan, Polley and Hubbard (2007)": "van der Laan MJ, Polley EC, Hubbard AE (2007). Super Learner. "
    "Statistical Applications in Genetics and Molecular Biology 6.",
    "Schuirmann (1987)": "Schuirmann DJ (1987). A comparison of the two one-sided tests procedure and the power "
    "approach for assessing the equivalence of average bioavailability. Journal of Pharmacokinetics and "
    "Biopharmaceutics 15, 657–680.",
    "Tsiatis, Rosner and Mehta (1984)": "Tsiatis AA, Rosner GL, Mehta CR (1984). Exact confidence intervals following "
    "a group sequential test. Biometrics 40, 797–803.",
    "VanderWeele and Ding (2017)": "VanderWeele TJ, Ding P (2017). Sensitivity analysis in observational research: "
    "introducing the E-value. Annals of Internal Medicine 167, 268–274.",
    "Wei et al. (2023)": "Wei W, Petersen M, van der Laan MJ, Zheng Z, Wu C, Wang J (2023). Efficient targeted "
    "learning of heterogeneous treatment effects for multiple subgroups. Biometrics. doi:10.1111/biom.13800.",
    "Wolbers et al. (2022)": "Wolbers M, Noci A, Delmar P, Gower-Page C, Yiu S, Bartlett JW (2022). Standard and "
    "reference-based conditional mean imputation. Pharmaceutical Statistics 21, 1246–1257.",
    "Ye et al. (2023)": "Ye T, Shao J, Yi Y, Zhao Q (2023). Toward better practice of covariate adjustment in "
    f"analyzing randomized clinical trials. {_JASA} 118, 2370–2382.",
    "Ye, Shao and Yi (2024)": "Ye T, Shao J, Yi Y (2024). Covariate-adjusted log-rank test: guaranteed efficiency "
    "gain and universal applicability. Biometrika 111, 691–705.",
    "Zhang, Ma, Shen and Liu (2019)": "Zhang Z, Ma S, Shen C, Liu C (2019). Estimating Mann–Whitney-type causal "
    "effects. International Statistical Review. doi:10.1111/insr.12326.",
}


class Citations:
    """Notes each work as it is cited, so that the reference list holds those and no others."""

    def __init__(self) -> None:
        self._cited: set[str] = set()
        self._mentioned: set[str] = set()

    def anew(self) -> Citations:
        """For a passage that stands alone. It shares this one's list."""
        other = Citations()
        other._cited = self._cited
        return other

    def cite(self, reference: str, *asides: str) -> str:
        """The bracket that follows a phrase: ` (Breiman 2001; trees = 500)`. A work is cited at its first mention."""
        short = "" if reference in self._mentioned else re.sub(r" \(([0-9]{4})\)$", r" \1", reference)
        self._cited.add(reference)
        self._mentioned.add(reference)
        inside = "; ".join(filter(None, (short, *asides)))
        return f" ({inside})" if inside else ""

    def listed(self) -> list[str]:
        """In alphabetical order. A plugin's reference stands as the plugin gives it."""
        return sorted((WORKS.get(each, each) for each in self._cited if each), key=str.casefold)
