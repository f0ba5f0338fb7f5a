from tvhte.deposit.package import WritePackage
from tvhte.locking.lock import LockStudy
from tvhte.locking.verify import Verify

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


def own_workflow(wildcards):
    """Describe the workflow that uses this one as a module, once its jobs are planned."""
    if not (IS_MODULE and ENGINE.has_planned):
        return None
    given_files, given_config = ENGINE.given_config
    data = [
        path for plan in PLANS.values() for files in plan.local_files().values() for path in files
    ]
    paths = {
        "snakefiles": [x for x in ENGINE.snakefiles if not is_ours(x)],
        "config_files": [x for x in ENGINE.config_files if not is_ours(x)],
        "given_files": given_files,
        "inputs": sorted(ENGINE.inputs_of_other_rules()),
        "made": sorted(ENGINE.outputs().intersection(data)),
    }
    verify_rule = ENGINE.rule_that_runs(command(Verify))
    return as_texts(paths) | {"given_config": given_config, "verify_rule": verify_rule}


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
