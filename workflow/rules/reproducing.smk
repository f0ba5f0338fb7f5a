from tvhte.deposit.package import WritePackage
from tvhte.locking.lock import LockStudy

# These rules have no output, so they run whenever they are asked for, and at no other time.


# It goes first and takes every core, so that `lock verify package` reads the new lock.
rule lock:
    """Record the study's data, settings, software and numbers in tvhte.lock.yaml."""
    input:
        rules.all.input,
    log:
        "logs/lock.log",
    priority: 2
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    threads: 4096
    params:
        **of_study(),
    message:
        "Locking the study"
    shell:
        command(LockStudy)


rule verify:
    """Check the numbers against the lock, and that a second run gives the same bytes."""
    input:
        rules.all.input,
    log:
        "logs/verify.log",
    priority: 1
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    threads: 8
    params:
        **verification(),
    message:
        "Checking that the results reproduce"
    shell:
        command(Verify)


rule package:
    """Write the replication package: one zip file that remakes and verifies the study elsewhere."""
    input:
        rules.all.input,
    log:
        "logs/package.log",
    localrule: True
    conda:
        "../envs/tvhte.yaml"
    params:
        **of_study(),
        folders=lambda wildcards: [
            *map(str, (ENGINE.starting_folder, Path())),
            *(str(x.parent) for x in ENGINE.config_files if not is_ours(x)),
        ],
        logs=lambda wildcards: list(map(str, ENGINE.logs())) if ENGINE.has_planned else [],
        own=own_workflow,
    message:
        "Writing the replication package"
    shell:
        command(WritePackage)
