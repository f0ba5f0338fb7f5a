from tvhte.stages.counties import StandinSummary
from tvhte.stages.download import GetData, GetPuertoRico, ReadMonths

# A download is named by what it holds, such as rate.2003-2013. Datasets share it where they can.
SOURCE = sharing.files_of("{download}")


wildcard_constraints:
    download=any_of(DOWNLOADS.jobs),


# The rules that read data run locally, because a cluster's nodes may be offline and cannot resolve
# the user's relative paths.
rule download:
    """Download BLS's monthly county files, or a dataset's file, and list them with checksums."""
    input:
        VERSION,
        files=lambda wildcards: data_files(DOWNLOADS.local_files(wildcards.download)),
    output:
        manifest=SOURCE["manifest"],
    log:
        "logs/sources/download_{download}.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: DOWNLOADS.download(wildcards.download),
            *("source", "extract", "bls_location", "archive_location", "county_table"),
            *("url", "sha256", "attempt"),
        ),
        contents=lambda wildcards: contents_of(DOWNLOADS.local_files(wildcards.download)),
        # With a contact address, BLS may answer where the archive was used before.
        has_contact=lambda wildcards: {"contact": DOWNLOADS.may_identify(wildcards.download)},
        # A parameter that takes `threads` reruns nothing when it changes.
        connection=lambda wildcards, threads: DOWNLOADS.connection.model_dump(),
        code=code_in(*code.DOWNLOADING),
    message:
        "Getting {wildcards.download}"
    shell:
        command(GetData)


rule monthly:
    """Read the county files into one tidy table, with a row for each county and month."""
    input:
        manifest=SOURCE["manifest"],
    output:
        monthly=SOURCE["monthly"],
    log:
        "logs/sources/monthly_{download}.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: DOWNLOADS.monthly(wildcards.download), "extract", "seed"),
    message:
        "Reading the months of {wildcards.download}"
    shell:
        command(ReadMonths)


# This is apart from the download, so that getting the workbook later refits no model of the config.
rule puerto_rico:
    """Get Puerto Rico's annual averages, if the monthly table lacks its municipios."""
    input:
        manifest=SOURCE["manifest"],
        monthly=SOURCE["monthly"],
        workbook=lambda wildcards: data_files(DOWNLOADS.local_workbook(wildcards.download)),
    output:
        puerto_rico=SOURCE["puerto_rico"],
    log:
        "logs/sources/puerto_rico_{download}.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(
            lambda wildcards: DOWNLOADS.puerto_rico(wildcards.download),
            *("extract", "archive_location", "seed", "attempt"),
        ),
        contents=lambda wildcards: contents_of(DOWNLOADS.local_workbook(wildcards.download)),
        connection=lambda wildcards, threads: DOWNLOADS.connection.model_dump(),
    message:
        "Getting Puerto Rico's annual averages"
    shell:
        command(GetPuertoRico)


rule standin_summary:
    """Summarise the archive for the simulated stand-in. Maintainers copy this to tvhte/counties."""
    input:
        **sharing.files_of(sharing.STANDIN_ORIGIN),
    output:
        summary="results/standin.json",
    log:
        "logs/standin_summary.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **settings(lambda wildcards: StandinSummary()),
        code=code_in(*code.PREPARING),
    message:
        "Summarising the archive"
    shell:
        command(StandinSummary)
