"""The works that the methods paragraph and the docstrings cite."""

import re
from enum import Enum


class Source(Enum):
    """A published work. `str` gives its citation in a text, and `reference` its entry in a list."""

    ABRIL_PLA_2023 = (
        "Abril-Pla O, Andreani V, Carroll C, Dong L, Fonnesbeck CJ, Kochurov M, Kumar R, Lao J, "
        "Luhmann CC, Martin OA, Osthege M, Vieira R, Wiecki T, Zinkov R (2023). PyMC: a modern and "
        "comprehensive probabilistic programming framework in Python. PeerJ Computer Science 9, "
        "e1516."
    )
    ADIN_2020 = (
        "Adin A, Goicoa T, Hodges J, Schnell P, Ugarte M (2020). Alleviating confounding in "
        "spatio-temporal areal models with an application on crimes against women in India. "
        "arXiv:2003.01946."
    )
    BERNARDINELLI_1995 = (
        "Bernardinelli L, Clayton D, Pascutto C, Montomoli C, Ghislandi M, Songini M (1995). "
        "Bayesian analysis of space-time variation in disease risk. Statistics in Medicine 14, "
        "2433–2443."
    )
    BESAG_1991 = (
        "Besag J, York J, Mollié A (1991). Bayesian image restoration, with two applications in "
        "spatial statistics. Annals of the Institute of Statistical Mathematics 43, 1–20."
    )
    BOTELLA_ROCAMORA_2015 = (
        "Botella-Rocamora P, Martínez-Beneito MA, Banerjee S (2015). A unifying modeling framework "
        "for highly multivariate disease mapping. Statistics in Medicine 34, 1548–1559."
    )
    CORPAS_BURGOS_2019 = (
        "Corpas-Burgos F, Botella-Rocamora P, Martínez-Beneito MA (2019). On the convenience of "
        "heteroscedasticity in highly multivariate disease mapping. Test 28, 1229–1250."
    )
    EILERS_1996 = (
        "Eilers PHC, Marx BD (1996). Flexible smoothing with B-splines and penalties. Statistical "
        "Science 11, 89–121."
    )
    FAY_1979 = (
        "Fay RE, Herriot RA (1979). Estimates of income for small places: an application of "
        "James-Stein procedures to census data. Journal of the American Statistical Association "
        "74, 269–277."
    )
    GASPARRINI_2010 = (
        "Gasparrini A, Armstrong B, Kenward MG (2010). Distributed lag non-linear models. "
        "Statistics in Medicine 29, 2224–2234."
    )
    GELFAND_2003 = (
        "Gelfand AE, Kim HJ, Sirmans CF, Banerjee S (2003). Spatial modeling with spatially "
        "varying coefficient processes. Journal of the American Statistical Association 98, "
        "387–396."
    )
    GELFAND_VOUNATSOU_2003 = (
        "Gelfand AE, Vounatsou P (2003). Proper multivariate conditional autoregressive models for "
        "spatial data analysis. Biostatistics 4, 11–15."
    )
    GNEITING_2007 = (
        "Gneiting T, Raftery A (2007). Strictly proper scoring rules, prediction, and estimation. "
        "Journal of the American Statistical Association 102, 359–378."
    )
    HOFFMAN_2014 = (
        "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths in "
        "Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, 1593–1623."
    )
    KNORR_HELD_2000 = (
        "Knorr-Held L (2000). Bayesian modelling of inseparable space-time variation in disease "
        "risk. Statistics in Medicine 19, 2555–2567."
    )
    LAMBERT_1992 = (
        "Lambert D (1992). Zero-inflated Poisson regression, with an application to defects in "
        "manufacturing. Technometrics 34, 1–14."
    )
    LEROUX_1999 = (
        "Leroux B, Lei X, Breslow N (1999). Estimation of disease rates in small areas: a new "
        "mixed model for spatial dependence. In Halloran M, Berry D (eds), Statistical Models in "
        "Epidemiology, the Environment, and Clinical Trials. Springer, 179–192."
    )
    MORALES_OTERO_2021 = (
        "Morales-Otero M, Núñez-Antón V (2021). Comparing Bayesian spatial conditional "
        "overdispersion and the Besag–York–Mollié models: application to infant mortality rates. "
        "Mathematics 9. doi:10.3390/math9030282"
    )
    RIEBLER_2016 = (
        "Riebler A, Sørbye SH, Simpson D, Rue H (2016). An intuitive Bayesian spatial model for "
        "disease mapping that accounts for scaling. Statistical Methods in Medical Research 25, "
        "1145–1165."
    )
    RUE_2005 = (
        "Rue H, Held L (2005). Gaussian Markov Random Fields: Theory and Applications. "
        "Chapman & Hall."
    )
    RUE_2009 = (
        "Rue H, Martino S, Chopin N (2009). Approximate Bayesian inference for latent Gaussian "
        "models by using integrated nested Laplace approximations. Journal of the Royal "
        "Statistical Society B 71, 319–392."
    )
    SIMPSON_2017 = (
        "Simpson D, Rue H, Riebler A, Martins TG, Sørbye SH (2017). Penalising model component "
        "complexity: a principled, practical approach to constructing priors. Statistical Science "
        "32, 1–28."
    )
    SORBYE_2014 = (
        "Sørbye SH, Rue H (2014). Scaling intrinsic Gaussian Markov random field priors in spatial "
        "modelling. Spatial Statistics 8, 39–51."
    )
    STONER_2019 = (
        "Stoner O, Economou T, Drummond Marques da Silva G (2019). A hierarchical framework for "
        "correcting under-reporting in count data. Journal of the American Statistical "
        "Association 114, 1481–1492."
    )
    URDANGARIN_2024 = (
        "Urdangarin A, Goicoa T, Kneib T, Ugarte MD (2024). A simplified spatial+ approach to "
        "mitigate spatial confounding in multivariate spatial areal models. Spatial Statistics 59, "
        "100804."
    )
    VAN_NIEKERK_2023 = (
        "Van Niekerk J, Krainski E, Rustand D, Rue H (2023). A new avenue for Bayesian inference "
        "with INLA. Computational Statistics and Data Analysis 181, 107692."
    )
    VEHTARI_2017 = (
        "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model evaluation using "
        "leave-one-out cross-validation and WAIC. Statistics and Computing 27, 1413–1432."
    )
    VEHTARI_2021 = (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, "
        "folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian "
        "Analysis 16, 667–718."
    )
    VICENTE_2020 = (
        "Vicente G, Goicoa T, Ugarte MD (2020). Bayesian inference in multivariate spatio-temporal "
        "areal models using INLA: analysis of gender-based violence in small areas. Stochastic "
        "Environmental Research and Risk Assessment. doi:10.1007/s00477-020-01808-x"
    )

    @property
    def reference(self) -> str:
        """The authors, the year in brackets, the title, and where it appeared."""
        return self.value

    def __str__(self) -> str:
        authors, _, rest = self.reference.partition(" (")
        names = [author.rpartition(" ")[0] for author in authors.split(", ")]
        return f"{' and '.join(names) if len(names) < 3 else f'{names[0]} et al.'} {rest[:4]}"


def cite(*sources: Source) -> str:
    """What follows a phrase to credit it, such as " (Knorr-Held 2000)". Nothing for no source."""
    return f" ({'; '.join(map(str, sources))})" if sources else ""


def citing_once(text: str) -> str:
    """Leave out each citation that has come before."""
    source = "|".join(re.escape(str(each)) for each in Source)
    for citation in set(re.findall(rf" \((?:(?:{source})(?:; )?)+\)", text)):
        before, _, after = text.partition(citation)
        text = before + citation + after.replace(citation, "")
    return text


def cited_in(text: str) -> list[Source]:
    """The sources that a text cites, in the order of a list of references."""
    found = (source for source in Source if str(source) in text)
    return sorted(found, key=lambda source: source.reference)
