"""The words by which columns and labels are told apart."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# With one of these, a column holds something other than the plain quantity.
TRANSFORMS = _words(
    "log ln lg logarithm logged sqrt root squared inverse reciprocal normalized normalised norm scaled "
    "rescaled standardized standardised zscore score relative rel fold change delta δ diff difference "
    "increase gain minus ratio percent percentage pct fraction cumulative cumsum cum rate"
)
TIME = _words("time t elapsed age tau τ duration timepoint timestamp")
FRAME = _words("frame frames slice timeframe timestep timepoint step tp")
DATE = _words("date datetime timestamp")
SD = _words("sd std stdev stddev stdv deviation")
SEM = _words("sem se stderr sterr stderror")
ERROR = SD | SEM | _words("err error errors uncertainty plusminus")
UNUSABLE_ERROR = _words("ci confidence var variance iqr mad cv quartile lower upper")
AVERAGE = _words("mean average avg ave median")
STATISTIC = AVERAGE | ERROR | UNUSABLE_ERROR | _words("standard dev of the bar img")
IDENTIFIER = _words("id ids index idx no nr nb num number label name object track trackid roi # point oid")
SUBCELLULAR = _words("nucleus nuclei nuclear nuc cytoplasm cyto")
# What a value may be counted per, and still be itself.
PER = _words("well image field fov colony cell object frame timestep timepoint time position roi")
# Columns that are known to be other measurements, however much their numbers resemble the data.
MEASURES = AVERAGE | _words(
    "x y z xm ym perimeter perim intensity intden int raw min max minimum maximum sum total major minor "
    "length width height diameter radius feret volume angle orientation circ circularity solidity round "
    "eccentricity convex bbox filled centroid center centre position location temperature temp co ph speed "
    "velocity quality neighbours neighbors count cells cell density mode gfp"
)

# A column with one of these names keeps rows apart that were treated alike ...
REPLICATE = _words("colony colonies replicate replica rep repeat series trial run curve")
# ... or that may not have been.
SAMPLE = _words("well wells plate dish sample experiment exp batch donor animal embryo mouse tissue disc")
CONDITION = _words(
    "condition cond treatment treat drug compound dose concentration conc genotype strain group substrate "
    "medium media cellline celltype sirna shrna construct stiffness coating seeded seeding inhibitor "
    "variable metric"
)
GROUP = REPLICATE | SAMPLE | CONDITION
REMARK = _words("unit units comment comments note notes remark remarks color colour")
# Places in one sample. Their cells belong together, and their curves are replicates.
PLACE = _words("field fov site scene tile")
# Labels of conditions, and the units of doses.
UNTREATED = _words("control ctrl ctl dmso vehicle untreated mock")
REFERENCE = UNTREATED | _words("wt wildtype")
CONTROL = REFERENCE | _words("ko kd treated mutant")
DOSE = _words("picomolar nanomolar micromolar millimolar nm um mm ng ug mg ml kpa gy")

WOUND = _words("wound scratch gap open cellfree uncovered denuded")
CLOSURE = _words("closure closed healed healing recovery recovered repair repaired")
SHARE = _words("% percent percentage pct fraction relative rel normalized normalised norm ratio")
# What else is measured in an image of a wound.
NO_WOUND = _words(
    "cell cells colony nucleus nuclei covered coverage occupied confluence confluency confluent monolayer "
    "boundary margin density migrated migration travelled traveled image field frame bounding bbox box "
    "convex edge edges front border left right top bottom position x y z xm ym bx by height length "
    "perimeter perim feret major minor diameter radius min max to from count"
)
PIECE = _words("piece part fragment particle blob segment region roi object")
